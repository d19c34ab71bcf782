import json
import os
import socketserver
import threading
import time

import numpy as np
import pytest

os.environ["QT_QPA_PLATFORM"] = "offscreen"

from labctl.engine.remote.client import ADDRESS_FILE
from labctl.record.store import Batch, Store, stream_ids
from labctl.rig.load import parse_rig

RIG = """
name = "Frame"
control_rate = "50 Hz"
[instruments.io]
driver = "labjack-t7"
address = "127.0.0.1:502"
[instruments.scanner]
driver = "keysight-34970a"
address = "ASRL3::INSTR"
scan = "load-points"
[actuators.ram]
driver = "analog-servo"
output = "io.TDAC0"
readback = "io.AIN2"
scale = "20 mm/V"
displacement = "displacement"
force = "force"
stroke = ["-150 mm", "150 mm"]
max_rate = "10 mm/s"
[channels]
displacement = { input = "io.AIN0", scale = "20 mm/V" }
force = { input = "io.AIN1", scale = "25 kN/V" }
slip = { input = "scanner.101", scale = "1 mm/V" }
bar = { input = "scanner.102", scale = "0.001 strain/V", yield_strain = 0.002 }
hoop = { input = "scanner.103", scale = "0.001 strain/V", yield_strain = 0.002 }
[derived]
drift = "displacement / (2000 mm)"
[[limits]]
channel = "force"
range = ["-200 kN", "200 kN"]
action = "hold"
"""


class Run:
    """Writes a record as an engine would, from millimetres and kilonewtons."""

    def __init__(self, folder, name="Joint 1", simulated=False, kind="run", driven=("ram",), **meta):
        self.folder, self.rig, self.time = folder, parse_rig(RIG), 0.0
        self.status = {"state": "running"}
        first = Batch()
        for key, value in {"name": name, "kind": kind, "simulated": simulated, **meta}.items():
            first.meta(key, value)
        first.state("status", {**self.status, "time": 0.0, "wall": time.time()})
        self.store = Store.create(folder, self.rig, driven, first)

    def write(self, mm=(), kn=(), events=(), batch=None, **status):
        batch = batch or Batch()
        for kind, data in events:
            batch.event(self.time, kind, f"a {kind}", data)
        if len(mm):
            rows = np.zeros((len(mm), 1 + len(self.rig.instruments["io"].inputs)))
            rows[:, 0] = self.time + 0.02 * np.arange(1, len(mm) + 1)
            rows[:, 1 + self.rig.column("io", "AIN0")] = np.asarray(mm) / 20
            rows[:, 1 + self.rig.column("io", "AIN1")] = np.asarray(kn) / 25
            batch.samples[stream_ids(self.rig)["io"]] = rows.ravel()
            self.time = float(rows[-1, 0])
        self.status |= status
        batch.state("status", {"time": self.time, "wall": time.time(), **self.status})
        self.store.write(batch)

    def scan(self, mm, bar=0.0, hoop=0.0):
        """Strains are in thousandths."""
        self.write(batch=Batch({stream_ids(self.rig)["scanner"]: [self.time, mm, bar, hoop]}))


class Listener(socketserver.ThreadingTCPServer):
    """Takes commands as an engine does. An action in `stalls` takes effect only when its event is set."""

    daemon_threads = True

    def __init__(self, folder):
        self.received, self.done, self.stalls, self.operators = [], [], {}, 0
        listener = self

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                operator = False
                for line in self.rfile:
                    action = json.loads(line)["action"]
                    if action == "attach":
                        operator, listener.operators = True, listener.operators + 1
                    else:
                        listener.received.append(action)
                        if action in listener.stalls:
                            listener.stalls[action].wait(20)
                        listener.done.append(action)
                    self.wfile.write(b'{"ok": true, "message": "accepted"}\n')
                listener.operators -= operator

        super().__init__(("127.0.0.1", 0), Handler)
        (folder / ADDRESS_FILE).write_text(json.dumps({"port": self.server_address[1], "token": "t"}))
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()


@pytest.fixture(autouse=True, scope="session")
def spare_the_users_settings(tmp_path_factory):
    """Qt's file chooser keeps settings of its own."""
    from PySide6.QtCore import QSettings

    for kind in (QSettings.Format.NativeFormat, QSettings.Format.IniFormat):
        QSettings.setPath(kind, QSettings.Scope.UserScope, str(tmp_path_factory.mktemp("settings")))


@pytest.fixture
def make_run(tmp_path):
    runs = []

    def make(**meta):
        runs.append(Run(tmp_path / f"run{len(runs)}", **meta))
        return runs[-1]

    yield make
    for run in runs:
        run.store.close()


@pytest.fixture
def run(make_run):
    return make_run()


@pytest.fixture
def engine(run):
    listener = Listener(run.folder)
    yield listener
    for stall in listener.stalls.values():
        stall.set()
    listener.shutdown()
    listener.server_close()


@pytest.fixture
def open_window(qapp, monkeypatch):
    """Windows that draw only when the test calls `settle`."""
    from PySide6.QtCore import QEvent

    from labctl.gui.controls.commander import Commander
    from labctl.gui.opening import Opened
    from labctl.gui.window import Window
    from labctl.live.record_feed import RecordFeed

    monkeypatch.setattr("labctl.live.scene.STALE_AFTER", 60.0)  # a busy machine is not a silent engine
    windows = []

    def open_(run=None, operator=False, feed=None, player=None, settings=None, opened=None, **choice):
        opened = opened or Opened(
            feed or RecordFeed(run.folder, **choice), player or Commander(run.folder, operator)
        )
        window = Window(opened, settings)
        windows.append(window)
        window.show()
        window.settle()
        return window

    yield open_
    for window in windows:
        window.close_now()
        window.deleteLater()
    qapp.sendPostedEvents(None, QEvent.Type.DeferredDelete)
