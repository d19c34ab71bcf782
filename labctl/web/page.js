// Asks the server once a second, and shows what it says. All text goes in as text, never as HTML.

import { drawLoop } from "./loop.js";

const PERIOD_MS = 1000;
const PATIENCE_MS = 8000;
// Seconds without an answer after which nothing on the page is taken to be of the present.
const SILENCE = 4;
const MOST_READOUTS = 12;
const MEMORY = "labctl readouts";

const part = (id) => document.getElementById(id);

let status = null;
// When the newest status was asked for. A phone's other clocks stop while it sleeps.
let askedAt = 0;
let refused = false;
let loop = { loading: true };
let settled = [];
let chosen = remembered();
const shown = {};

function remembered() {
  try {
    return [...JSON.parse(localStorage.getItem(MEMORY))];
  } catch {
    return [];
  }
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function say(id, text) {
  if (part(id).textContent !== text) part(id).textContent = text;
  part(id).hidden = !text;
}

// Only when the list has changed, so that photos are not fetched again and a reader keeps their place.
function fill(id, items, make) {
  const text = JSON.stringify(items);
  if (text !== shown[id]) part(id).replaceChildren(...items.map(make));
  shown[id] = text;
}

function duration(seconds) {
  if (seconds < 100) return `${Math.round(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 60) return `${minutes} min`;
  if (minutes >= 48 * 60) return `${Math.round(minutes / 1440)} days`;
  return `${Math.floor(minutes / 60)} h ${String(minutes % 60).padStart(2, "0")} min`;
}

function showBand() {
  const silence = Math.abs(Date.now() - askedAt) / 1000;
  if (!status) return;
  const lost = silence > SILENCE;
  const word = lost ? "unknown" : status.headline;
  const why = refused
    ? "this address no longer works; scan the new code"
    : `no answer from the lab's PC for ${duration(silence)}`;
  const stale = lost ? why : status.stale;
  part("band").className = word;
  say("state", word.toUpperCase());
  say("reason", lost ? `the last known state was ${status.state}` : status.reason);
  say("age", `${status.ended ? "ended" : "updated"} ${duration(status.age + silence)} ago`);
  say("stale", stale && `STALE DATA: ${stale}`);
  document.body.classList.toggle("stale", Boolean(stale));
  document.title = `${word.toUpperCase()}: ${status.name}`;
}

function place() {
  const parts = [];
  if (status.cycle) parts.push(`cycle ${status.cycle}${status.cycles ? ` of ${status.cycles}` : ""}`);
  if (status.load_point) parts.push(`load point ${status.load_point}`);
  if (status.target) parts.push(`target ${status.target}`);
  parts.push(status.remaining === null ? `${duration(status.time)} recorded` : `${duration(status.remaining)} left`);
  return parts.map((text) => text.replaceAll(" ", "\u00a0")).join(" · ");
}

function readout({ name, unit, text, note }) {
  const title = unit ? `${name} [${unit}]` : name;
  const lines = [element("span", {}, title), element("b", {}, text), element("small", {}, note)];
  return element("div", { className: "readout" }, ...lines);
}

function photo({ id, caption }) {
  const picture = element("img", { src: `photo/${id}-small.jpg`, alt: "this photo cannot be shown" });
  const link = element("a", { href: `photo/${id}-large.jpg` }, picture);
  return element("figure", {}, link, element("figcaption", {}, caption));
}

function logLine({ wall, kind, text }) {
  const clock = new Date(1000 * wall).toLocaleTimeString([], { timeStyle: "short" });
  const label = ["note", "trip", "warning", "photo"].includes(kind) ? `${kind}: ` : "";
  return element("li", { className: kind }, element("time", {}, clock), element("span", {}, label + text));
}

function showStatus() {
  showBand();
  part("simulated").hidden = !status.simulated;
  say("warnings", status.warnings.length ? `WARNING: ${status.warnings.join("; ")}` : "");
  say("name", status.name);
  say("place", place());
  part("progress").hidden = status.progress === null;
  part("progress").value = status.progress ?? 0;
  fill("readouts", status.readouts, readout);
  fill("photos", status.photos, photo);
  part("pictures").hidden = !status.photos.length;
  fill("log", status.log, logLine);
}

function showLoop() {
  drawLoop(part("loop"), loop.loading ? [] : settled.concat(loop.tail), loop);
}

async function ask(address) {
  const giveUp = new AbortController();
  const timer = setTimeout(() => giveUp.abort(), PATIENCE_MS);
  try {
    const answer = await fetch(address, { signal: giveUp.signal });
    refused = answer.status === 404;
    if (!answer.ok) throw new Error(answer.statusText);
    return await answer.json();
  } finally {
    clearTimeout(timer);
  }
}

async function update() {
  const now = Date.now();
  status = await ask(`status.json?${new URLSearchParams(chosen.map((name) => ["show", name]))}`);
  askedAt = now;
  showStatus();
  loop = await ask(`loop.json?edition=${loop.edition}&from=${settled.length / 2}`);
  if (!loop.loading) settled = settled.slice(0, 2 * loop.from).concat(loop.points);
  showLoop();
}

async function keepUpdating() {
  try {
    if (!document.hidden) await update();
  } catch {
    // The band says for how long there has been no answer.
  }
  setTimeout(keepUpdating, status && loop.loading ? PERIOD_MS / 10 : PERIOD_MS);
}

function choose(event) {
  const boxes = [...part("channels").querySelectorAll("input:checked")];
  if (boxes.length > MOST_READOUTS) {
    event.target.checked = false;
    return;
  }
  chosen = boxes.map((box) => box.value);
  localStorage.setItem(MEMORY, JSON.stringify(chosen));
}

async function offerChannels() {
  const now = status.readouts.map((item) => item.name);
  const box = (name) => element("input", { type: "checkbox", value: name, checked: now.includes(name) });
  fill("channels", await ask("channels.json"), (name) => element("label", {}, box(name), name));
}

part("chooser").addEventListener("toggle", offerChannels);
part("channels").addEventListener("change", choose);
addEventListener("resize", showLoop);
document.addEventListener("visibilitychange", showBand);
setInterval(showBand, PERIOD_MS / 2);
keepUpdating();
