"""The web page and alerts: a day's record in Chromium, 20 viewers beside the engine, and a killed engine."""

import http.client
import json
import shutil
import statistics
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
from control import RIG, lateness
from harness import LABCTL, running, served, show, wait_for
from playwright.sync_api import sync_playwright
from window import DAY, Run

from labctl.record.reader import Record
from labctl.record.status import read_status

VIEWERS, TURNS, TURN_SECONDS = 20, 4, 8
PROTOCOL = 'rate = "10 mm/s"\n[[steps]]\ncycles = 100\namplitude = "25 mm"\n'
DRAWN = """() => {
  const canvas = document.getElementById("loop");
  const row = canvas.getContext("2d").getImageData(0, canvas.height / 2 - 30, canvas.width, 1).data;
  return row.filter((value, i) => i % 4 == 3 && value > 0).length > canvas.width / 4;
}"""


@contextmanager
def page_of(run, *more):
    command = [*LABCTL, "web", str(run), "--port", "0", "--json", *more]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as web:
        try:
            yield json.loads(web.stdout.readline())["url"]
        finally:
            web.terminate()


def a_day(folder):
    """4.3 million rows in real time's small blocks, until the loop's pixels are on a phone's canvas."""
    run = Run(folder / "day")
    run.grow_to(DAY, tiny_blocks=True)
    with sync_playwright() as playwright, closing(run):
        flags = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        first, second = (browser.new_page(viewport={"width": 390, "height": 844}) for _ in range(2))
        answers = []
        second.on("response", lambda answer: answers.append(answer))
        began = time.perf_counter()
        with page_of(run.folder) as url:
            first.goto(url)
            first.wait_for_function(DRAWN)
            from_nothing = time.perf_counter() - began
            first.close()
            began = time.perf_counter()
            second.goto(url)
            second.wait_for_function(DRAWN)
            opening = time.perf_counter() - began
            size = sum(len(answer.body()) for answer in list(answers))
    return {
        "web: a day's loop on the page [s]": opening,
        "web: the same, from starting labctl web [s]": from_nothing,
        "web: a day's page, not compressed [MB]": size / 1e6,
    }


def view(url, seconds):
    """As the page does: the whole loop once, and then the status and the new points each second."""
    address, end, edition, known = urlsplit(url), time.monotonic() + seconds, 0, 0
    with closing(http.client.HTTPConnection(address.netloc, timeout=10)) as connection:
        while time.monotonic() < end:
            for name in ("status.json", f"loop.json?edition={edition}&from={known}"):
                connection.request("GET", address.path + name)
                answer = json.load(connection.getresponse())
            if not answer["loading"]:
                edition, known = answer["edition"], answer["from"] + len(answer["points"]) // 2
            time.sleep(1)


def crowd(url):
    with ThreadPoolExecutor(VIEWERS) as pool:
        list(pool.map(view, [url] * VIEWERS, [TURN_SECONDS] * VIEWERS))


@contextmanager
def inbox():
    """Stands in for an alert service. Gives its address, and the times at which alerts came."""
    arrivals = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            arrivals.append(time.perf_counter())
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"json://127.0.0.1:{server.server_address[1]}", arrivals
        server.shutdown()


def beside_the_engine(folder):
    """At 100 Hz over real sockets. Turns with no page at all alternate with turns of 20 viewers."""
    (folder / "p.toml").write_text(PROTOCOL, encoding="utf-8")
    run, spans = folder / "run", {"with": [], "without": []}

    def turn(name, work):
        start = read_status(run)[0]["time"]
        work()
        spans[name].append((start, read_status(run)[0]["time"]))

    with (
        served(RIG.format(rate=100), folder) as rig,
        running("run", rig, folder / "p.toml", "--out", run, "--headless", "--unattended") as engine,
    ):
        wait_for((run / "engine.json").exists, "the engine")
        for _ in range(TURNS):
            turn("without", lambda: time.sleep(TURN_SECONDS))
            with page_of(run) as url:
                turn("with", lambda url=url: crowd(url))
        with inbox() as (address, arrivals), page_of(run, "--notify", address):
            if read_status(run)[0]["state"] != "running":
                raise RuntimeError(f"the run ended early: {read_status(run)[0]['reason']}")
            killed = time.perf_counter()
            engine.kill()
            wait_for(lambda: arrivals, "the alert")
    with Record(run) as record:
        ticks = record.raw(0)[:, 0]
    late = lateness(ticks, 0.01)
    figures = {"web: from killing the engine to the alert [s]": arrivals[0] - killed}
    for name, times in spans.items():
        each = [np.percentile(late[(ticks > start) & (ticks <= end)], 99) for start, end in times]
        figures[f"web: p99 lateness {name} viewers [ms]"] = 1000 * statistics.median(each)
    return figures


def measure():
    with tempfile.TemporaryDirectory() as scratch:
        return a_day(Path(scratch)) | beside_the_engine(Path(scratch))


if __name__ == "__main__":
    show(measure())
