"""Small rigs and protocols for the tests of the sequencer and the engine, and ways to judge the plant."""

import subprocess
import sys
import time
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np

import labctl
from labctl.record.status import read_status
from labctl.rig import plugins
from labctl.rig.load import parse_rig
from labctl.sequence.protocol import Origin, Protocol
from labctl.sim.simulation import Simulator

EXAMPLES = Path(labctl.__file__).parent / "examples"
TICK = 0.02
#: One step of the T7's 14-bit output, in mm.
STEP = 200 / 2**14

RIG = """
[instruments.io]
driver = "labjack-t7"
address = "127.0.0.1:502"
{instruments}
[actuators.ram]
driver = "analog-servo"
output = "io.TDAC0"
readback = "io.AIN2"
scale = "10 mm/V"
displacement = "displacement"
force = "force"
stroke = ["-90 mm", "90 mm"]
max_rate = "20 mm/s"

[channels]
displacement = {{ input = "io.AIN0", scale = "10 mm/V" }}
force = {{ input = "io.AIN1", scale = "20 kN/V" }}
{channels}
{more}
[sim.specimen]
{specimen}
"""
BILINEAR = 'model = "bilinear"\nyield_force = "100 kN"\nyield_displacement = "10 mm"\nhardening = 0.02'
SCANNER = '[instruments.scanner]\ndriver = "keysight-34970a"\naddress = "ASRL3::INSTR"\n'
ADAM = '[instruments.lvdts]\ndriver = "adam-4017"\naddress = "COM4"\n'
BRIDGE = 'bridge = "quarter", gauge_factor = 2, excitation = "2 V"'
GAUGE = f'bar = {{ input = "scanner.101", {BRIDGE}, yield_strain = 0.002 }}\n'
LVDT = 'tip = { input = "io.AIN3", scale = "10 mm/V" }\n'
SECOND_RAM = """
[actuators.other]
driver = "analog-servo"
output = "io.TDAC1"
readback = "io.AIN6"
scale = "10 mm/V"
displacement = "other_at"
force = "other_force"
stroke = ["-90 mm", "90 mm"]
max_rate = "20 mm/s"
[derived]
total = "force + other_force"
[axes.x]
actuators = { ram = 1, other = 1 }
force = "total"
"""
SECOND_CHANNELS = """
other_at = { input = "io.AIN4", scale = "10 mm/V" }
other_force = { input = "io.AIN5", scale = "20 kN/V" }
"""
JACK = """
[actuators.jack]
driver = "analog-servo"
control = "force"
output = "io.TDAC1"
readback = "io.AIN6"
scale = "50 kN/V"
force = "axial"
force_range = ["0 kN", "450 kN"]
max_rate = "400 kN/s"
"""


def rig_text(more="", *, instruments="", channels="", specimen=BILINEAR):
    return RIG.format(instruments=instruments, channels=channels, more=more, specimen=specimen)


def rig(more="", **parts):
    return parse_rig(rig_text(more, **parts))


def manual_rig(more="", **parts):
    lines = rig_text(**parts).replace('"analog-servo"', '"manual"').splitlines()
    kept = [line for line in lines if not line.startswith(("output", "readback", "scale", "max_rate"))]
    return parse_rig("\n".join([*kept, more]))


def limit(channel, low, high, action="hold", more=""):
    return f'[[limits]]\nchannel = "{channel}"\nrange = ["{low}", "{high}"]\naction = "{action}"\n{more}\n'


def protocol_text(*steps, top='rate = "10 mm/s"'):
    return top + "".join(f"\n[[steps]]\n{step}" for step in steps) + "\n"


def protocol(*steps, top='rate = "10 mm/s"', **settings):
    return Protocol(Origin("protocol.toml", protocol_text(*steps, top=top), settings))


def cycles(amplitude, count=1):
    return f'cycles = {count}\namplitude = "{amplitude} mm"'


def plant(run, name="ram"):
    """Time, command, position and force, as the simulated rig had them."""
    table = run.plant()
    keys = ("time [s]", f"{name}.command [mm]", f"{name}.position [mm]", f"{name}.force [kN]")
    return tuple(table[key].to_numpy() for key in keys)


def farthest(run, name="ram"):
    return np.abs(plant(run, name)[2]).max()


def turning_points(values, band=0.3):
    """The reversals of a signal that are larger than `band`."""
    points, extreme, heading = [], values[0], 0
    for value in values:
        if heading == 0:
            if abs(value - extreme) > band:
                heading, extreme = np.sign(value - extreme), value
        elif (value - extreme) * heading > 0:
            extreme = value
        elif abs(value - extreme) > band:
            points.append(float(extreme))
            heading, extreme = -heading, value
    return points


def last_change(time, command):
    return time[np.flatnonzero(np.diff(command))[-1] + 1]


def still(time, command, start, end=np.inf):
    inside = command[(time >= start) & (time <= end)]
    return len(inside) > 0 and np.ptp(inside) == 0


def refusals(run):
    return [event.text for event in run.events("command") if not event.data["ok"]]


def start(*arguments, **options):
    """`labctl`, as a process of its own."""
    pipes = {
        "stdin": subprocess.DEVNULL,
        "stdout": subprocess.DEVNULL,
        "stderr": subprocess.PIPE,
        "text": True,
    }
    return subprocess.Popen([sys.executable, "-m", "labctl", *map(str, arguments)], **pipes | options)


def wait_until(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def wait_for(folder, state, **least):
    """Until the run is in `state`, and each figure of its status has reached `least`."""

    def reached():
        if not (folder / "record.sqlite").exists():
            return None
        status = read_status(folder)[0]
        return status["state"] == state and all(status.get(k, 0) >= v for k, v in least.items()) and status

    return wait_until(reached, f"{state} {least}")


def install_driver(monkeypatch, name, driver):
    """Adds a fake driver, which makes its own readings for the instrument "fast" in a simulated run."""
    monkeypatch.setitem(plugins.installed(plugins.INSTRUMENTS), name, EntryPoint(name, "", ""))
    load, stand_in = plugins.load, Simulator.stand_in
    monkeypatch.setattr(
        plugins, "load", lambda group, wanted: driver if wanted == name else load(group, wanted)
    )
    monkeypatch.setattr(
        Simulator, "stand_in", lambda sim, setup: None if setup.name == "fast" else stand_in(sim, setup)
    )
