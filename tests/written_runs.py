"""Records that are written by hand, for the tests of what reads them."""

import time

import numpy as np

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
        self.status, self.last = {"state": "running"}, (0.0, 0.0)
        first = Batch()
        for key, value in {"name": name, "kind": kind, "simulated": simulated, **meta}.items():
            first.meta(key, value)
        first.state("status", {**self.status, "time": 0.0, "wall": time.time()})
        self.store = Store.create(folder, self.rig, driven, first)

    def write(self, mm=(), kn=(), events=(), batch=None, **status):
        batch = batch or Batch()
        for kind, data, *text in events:
            batch.event(self.time, kind, "".join(text) or f"a {kind}", data)
        if len(mm):
            rows = np.zeros((len(mm), 1 + len(self.rig.instruments["io"].inputs)))
            rows[:, 0] = self.time + 0.02 * np.arange(1, len(mm) + 1)
            rows[:, 1 + self.rig.column("io", "AIN0")] = np.asarray(mm) / 20
            rows[:, 1 + self.rig.column("io", "AIN1")] = np.asarray(kn) / 25
            batch.samples[stream_ids(self.rig)["io"]] = rows.ravel()
            self.time, self.last = float(rows[-1, 0]), (mm[-1], kn[-1])
        self.status |= status
        batch.state("status", {"time": self.time, "wall": time.time(), **self.status})
        self.store.write(batch)

    def scan(self, mm, bar=0.0, hoop=0.0):
        """Strains are in thousandths."""
        self.write(batch=Batch({stream_ids(self.rig)["scanner"]: [self.time, mm, bar, hoop]}))

    def photo(self, name, colour="grey", text="a photo", **data):
        """A plain picture, logged at the present time."""
        from PIL import Image

        (self.folder / "photos").mkdir(exist_ok=True)
        Image.new("RGB", (64, 48), colour).save(self.folder / "photos" / name)
        self.write(events=[("photo", {"file": f"photos/{name}", **data}, text)])

    def peak(self, mm, kn, cycle, point):
        """A straight leg to a peak, and the load point there."""
        start = self.last
        self.write(np.linspace(start[0], mm, 50), np.linspace(start[1], kn, 50))
        where = {"cycle": cycle, "axis": "x", "direction": np.sign(mm).item(), "displacement": mm / 1000}
        scanned = {"number": point, "cycle": cycle, "kind": "peak", "start": self.time}
        self.write(events=[("peak", where), ("load_point", scanned)])

    def end(self, state="finished"):
        self.write(state=state, reason="", advice="")
        self.store.close()
