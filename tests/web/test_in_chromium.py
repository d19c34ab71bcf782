"""The page, and the report's photos, in a real browser at a phone's size."""

import json
import os
import shutil

import pytest
from benches import cycles, protocol_text, rig_text, wait_for, wait_until
from playwright.sync_api import expect, sync_playwright

from labctl.cli import main
from labctl.record.reader import Record

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="Chromium is not installed")
LOCAL = "http://127.0.0.1:", "file:", "data:"
PHONE = {"viewport": {"width": 390, "height": 844}, "is_mobile": True, "has_touch": True}
#: How many pixels of the canvas have the colour of the present cycle.
BRIGHT = """() => {
  const canvas = document.getElementById("loop");
  const data = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
  return data.filter((_, i) => i % 4 == 0 && data[i] < 20 && data[i + 2] > 140 && data[i + 3] > 200).length;
}"""
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        # No name is looked up, so the browser reaches nothing but loopback.
        flags = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


@pytest.fixture
def page(browser):
    """It fails the test on a script's error, or a request to anywhere else."""
    with browser.new_context(**PHONE) as context:
        page, faults = context.new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: request.url.startswith(LOCAL) or faults.append(request.url))
        yield page
    assert faults == []


def test_through_a_hold_a_crash_and_a_resume(page, process, make_inbox, tmp_path):
    (tmp_path / "rig.toml").write_text(rig_text())
    (tmp_path / "protocol.toml").write_text(protocol_text(cycles(20, 200)))
    run, inbox, state = tmp_path / "run", make_inbox(), page.locator("#state")
    files = tmp_path / "rig.toml", tmp_path / "protocol.toml"
    engine = process("run", *files, "--sim", "--speed", "4", "--wait", "--out", run)
    wait_until((run / "engine.json").exists, "the engine")
    web = process("web", run, "--port", "0", "--json", "--notify", inbox.url)
    url = json.loads(web.stdout.readline())["url"]
    page.goto(url)
    expect(state).to_have_text("READY")
    expect(page.locator("#simulated")).to_be_visible()

    assert main(["ctl", str(run), "continue"]) == 0
    expect(state).to_have_text("RUNNING")
    wait_until(lambda: page.evaluate(BRIGHT) > 300, "the loop to be drawn")
    assert main(["ctl", str(run), "hold"]) == 0
    expect(state).to_have_text("HOLDING")
    expect(page.locator("#reason")).to_contain_text("operator")
    with Record(run) as record:
        held_at = record.status()["commands"]["ram"] * 1000
    reading = page.locator(".readout b").nth(1)
    wait_until(lambda: abs(float(reading.inner_text()) - held_at) < 0.2, "the readout")
    expect(page.locator("#stale")).to_be_hidden()

    engine.kill()
    expect(state).to_have_text("CRASHED")
    expect(page.locator("#stale")).to_contain_text("STALE DATA")
    expect(reading).to_have_css("text-decoration-line", "line-through")
    wait_until(
        lambda: any("engine has stopped" in message["title"] for message in inbox.messages), "the alert"
    )

    process("resume", run, "--wait", "--accept-changes")
    wait_for(run, "ready")
    wait_until(lambda: main(["ctl", str(run), "continue"]) == 0, "the new engine")
    expect(state).to_have_text("RUNNING")
    expect(page.locator("#stale")).to_be_hidden()
    expect(page.locator("#log")).to_contain_text("resumed")

    web.terminate()
    said = web.communicate(timeout=60)
    expect(state).to_have_text("UNKNOWN")
    expect(page.locator("#stale")).to_contain_text("no answer")
    assert sum("engine has stopped" in message["title"] for message in inbox.messages) == 1
    everything = "".join(said).encode() + b"".join(file.read_bytes() for file in run.glob("record.*"))
    assert b"s3cret" not in everything and url.split("/")[3].encode() not in everything


def test_text_stays_text_and_fits_the_phone_and_readouts_are_remembered(page, make_run, serve):
    hostile = '<img src=x onerror="throw 1">' + "W" * 300
    run = make_run(name=hostile)
    run.scan(1.5)
    run.write([0, 5], [0, 50], [("note", {}, hostile)], state="holding", reason=hostile, warnings=[hostile])
    run.photo("a.jpg", text=hostile)
    site = serve(run)
    site.feed.start()
    page.goto(site.url)
    for part in ("#name", "#reason", "#warnings", "#log", "figcaption"):
        expect(page.locator(part)).to_contain_text(hostile)
    expect(page.locator("img")).to_have_js_property("naturalWidth", 64)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert page.locator("button, form").count() == 0

    page.get_by_text("Choose the readouts").click()
    page.get_by_label("slip").check()
    page.get_by_label("drift").uncheck()
    page.reload()
    expect(page.locator(".readout span")).to_have_text(["displacement [mm]", "force [kN]", "slip [mm]"])
    expect(page.locator(".readout b")).to_have_text(["+5.00", "+50.0", "+1.500"])


def test_choosing_a_peak_in_the_report_shows_its_photos(page, run, tmp_path, monkeypatch):
    monkeypatch.setattr("labctl.report.photos.MOST_PHOTOS", 4)
    for point, (mm, kn) in enumerate([(10, 80), (-10, -80), (20, 100), (-20, -100)], 1):
        run.peak(mm, kn, (point + 1) // 2, point)
        run.photo(f"{point}.jpg", text=f"<b>face {point}</b>", camera="front")
        run.photo(f"lapse{point}.jpg", camera="lapse", at="period", displacement=mm / 1000)
    run.end()
    assert main(["report", str(run.folder), "--out", str(tmp_path / "report.html")]) == 0
    page.goto((tmp_path / "report.html").as_uri())
    rings = page.locator(".ringed label")
    across = [rings.nth(number).bounding_box()["x"] for number in range(4)]
    assert (across[2] - across[3]) / (across[0] - across[1]) == pytest.approx(2, rel=0.01)
    rings.nth(2).click()
    expect(page.locator(".view:visible h3")).to_have_text("Cycle 2, positive peak+20 mm, +100 kN")
    expect(page.locator(".view:visible figcaption")).to_have_text("0:00:03: <b>face 3</b>")
    expect(page.get_by_text("4 more are in the run's photos folder")).to_be_visible()
    page.emulate_media(media="print")
    expect(page.locator(".view img:visible")).to_have_count(4)
