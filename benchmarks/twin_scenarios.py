"""Draws a rough lab from a seed: a rig, a specimen, a protocol, an operator, and faults."""

import math
import random
from dataclasses import dataclass, field

LINK_FAULTS = ("no-reply", "late-reply", "half-reply", "garbage", "unplug")
SENSOR_FAULTS = ("stuck", "frozen", "fallen", "reversed", "span", "slip", "slip", "spike", "open-gauge")
#: What a hinge reads when the specimen yields, in rad.
YIELD_ROTATION = 0.01


@dataclass
class Lab:
    """Lengths are in mm, and forces in kN."""

    seed: int
    #: "single", "pair" or "two-way".
    layout: str = "single"
    axial: bool = False
    #: What the targets are met on: "own", "top", "mean" or "rotation".
    measure: str = "own"
    #: How yield is found; empty if it is given.
    method: str = ""
    force_targets: bool = False
    model: str = ""
    yield_displacement: float = 10.0
    yield_force: float = 100.0
    stroke: float = 100.0
    rate: float = 10.0
    control_rate: int = 50
    rig: str = ""
    protocol: str = ""
    #: The channels that a fault may strike; those that steer come several times.
    channels: list[str] = field(default_factory=list)
    instruments: list[str] = field(default_factory=list)

    @property
    def rams(self) -> list[str]:
        return ["a"] if self.layout == "single" else ["a", "b"]


@dataclass
class Day:
    """What the operator does. Times are in seconds."""

    orders: list[tuple[float, str]] = field(default_factory=list)
    #: A channel whose gain is corrected while the test is stopped, and that gain.
    correction: tuple[str, float] | None = None
    #: The sum of the jogs, in mm.
    jogged: float = 0.0


def draw_lab(seed: int) -> Lab:
    draw = random.Random(f"lab {seed}")
    lab = Lab(seed, layout=draw.choice(["single"] * 6 + ["pair", "two-way"]), axial=draw.random() < 0.2)
    lab.measure = draw.choice(["own", "top", "top", "mean", "rotation"])
    lab.method = draw.choice(["", "", "", "", "curve", "gauge", "three-quarters"])
    lab.yield_displacement = round(math.exp(draw.uniform(math.log(1.5), math.log(30))), 2)
    lab.yield_force = draw.choice([20, 100, 300, 1000])
    lab.stroke = draw.choice([s for s in (50, 100, 150, 250, 400) if s >= 10 * lab.yield_displacement][:2])
    lab.control_rate = draw.choice([20, 20, 50])
    # Far faster than a real test, to save time: 2 to 4 % of the yield displacement at each tick.
    lab.rate = lab.yield_displacement * draw.uniform(0.02, 0.04) * lab.control_rate
    lab.rate = round(min(lab.rate, lab.stroke / 10), 2)
    softens = draw.random() < 0.08
    lab.rig = _rig(draw, lab, softens)
    lab.protocol = _protocol(draw, lab, softens)
    return lab


def _rig(draw: random.Random, lab: Lab, softens: bool) -> str:
    inputs = iter(range(48, 128)) if lab.layout != "single" else iter(range(14))
    instruments = ['[instruments.io]\ndriver = "labjack-t7"\naddress = "127.0.0.1:502"']
    lab.instruments = ["io"]
    actuators, channels, derived, sim = [], [], [], []
    slow = iter(range(8)) if lab.measure != "own" and draw.random() < 0.06 else None
    if slow:
        scan = draw.choice([0.1, 0.2])
        instruments.append(f'[instruments.lvdts]\ndriver = "adam-4017"\naddress = "COM4"\nscan = "{scan} s"')
        lab.instruments.append("lvdts")

    def channel(name: str, scale: str, steers: bool, port: str = "") -> None:
        channels.append(f'{name} = {{ input = "{port or f"io.AIN{next(inputs)}"}", scale = "{scale}" }}')
        lab.channels += [name] * (4 if steers else 1)

    def outside(name: str, scale: float, ram: str, ratio: float) -> None:
        channel(name, f"{scale:.4g} mm/V", True, f"lvdts.{next(slow)}" if slow else "")
        sim.append(f'{name} = {{ measures = "specimen", actuator = "{ram}", ratio = {ratio:.6g} }}')

    cell = lab.yield_force * draw.uniform(2, 4) / 10
    reach = min(lab.stroke, lab.yield_displacement * draw.uniform(7, 30)) / 10
    for number, ram in enumerate(lab.rams):
        actuators.append(
            f'[actuators.{ram}]\ndriver = "analog-servo"\noutput = "io.TDAC{number}"\n'
            f'readback = "io.AIN{next(inputs)}"\nscale = "{lab.stroke / 9:.4g} mm/V"\n'
            f'displacement = "{ram}_travel"\nforce = "{ram}_force"\n'
            f'stroke = ["-{lab.stroke} mm", "{lab.stroke} mm"]\nmax_rate = "{1.5 * lab.rate:.4g} mm/s"'
        )
        channel(f"{ram}_travel", f"{lab.stroke / 9:.4g} mm/V", False)
        channel(f"{ram}_force", f"{cell:.4g} kN/V", True)
        if lab.measure == "top":
            outside(f"{ram}_top", reach, ram, 1)
        elif lab.measure == "mean":
            outside(f"{ram}_left", reach, ram, 1)
            outside(f"{ram}_right", reach, ram, 1)
            derived.append(f'{ram}_mean = "({ram}_left + {ram}_right) / 2"')
        elif lab.measure == "rotation":
            ratio = YIELD_ROTATION * 100 / lab.yield_displacement  # 200 mm apart
            outside(f"{ram}_under", reach * ratio, ram, ratio)
            outside(f"{ram}_over", reach * ratio, ram, -ratio)
            derived.append(
                f'{ram}_rotation = {{ expression = "({ram}_under - {ram}_over) / (200 mm)", unit = "rad" }}'
            )
    if lab.layout == "pair":
        actuators.append('[axes.x]\nactuators = { a = 1, b = -1 }\nforce = "shear"')
        derived.append('shear = "(a_force - b_force) / 2"')
        if lab.measure != "own":
            derived.append(
                f'{lab.measure} = "(a_{lab.measure} - b_{lab.measure}) / 2"'.replace("mean =", "tip =")
            )
    if lab.axial:
        actuators.append(
            f'[actuators.jack]\ndriver = "analog-servo"\ncontrol = "force"\noutput = "io.TDAC2"\n'
            f'readback = "io.AIN{next(inputs)}"\nscale = "{lab.yield_force} kN/V"\nforce = "axial_load"\n'
            f'force_range = ["0 kN", "{9 * lab.yield_force} kN"]\nmax_rate = "{8 * lab.yield_force} kN/s"'
        )
        channel("axial_load", f"{lab.yield_force} kN/V", False)
    if lab.method == "gauge":
        bridge = 'bridge = "quarter", gauge_factor = 2, excitation = "2 V"'
        scan = draw.choice(["", "load-points", "1 s"])
        keys = f'input = "io.AIN{next(inputs)}", scale = "4000 microstrain/V"'
        if scan:
            instruments.append(
                f'[instruments.scanner]\ndriver = "keysight-34970a"\naddress = "ASRL3::INSTR"\n'
                f'scan = "{scan}"'
            )
            lab.instruments.append("scanner")
            keys = f'input = "scanner.101", {bridge}'
        channels.append(f"bar = {{ {keys}, yield_strain = 0.002 }}")
        lab.channels += ["bar"] * 4
    tables = [*instruments, *actuators, "[channels]", *channels, "[derived]", *derived]
    tables += ['[sim]\nconditions = "rough"', _specimen(draw, lab, softens), "[sim.channels]", *sim]
    return f'control_rate = "{lab.control_rate} Hz"\n' + "\n".join(tables) + "\n"


def _specimen(draw: random.Random, lab: Lab, softens: bool) -> str:
    model = lab.model = draw.choice(["takeda", "takeda-slip", "smooth"] + ([] if softens else ["bilinear"]))
    keys = [
        f'model = "{model}"',
        f'yield_force = "{lab.yield_force} kN"',
        f'yield_displacement = "{lab.yield_displacement} mm"',
        f"hardening = {draw.choice([0.0, 0.01, 0.02, 0.04])}",
    ]
    if softens:
        keys += [f'peak_displacement = "{1.5 * lab.yield_displacement} mm"', "softening = 0.3"]
    return "[sim.specimen]\n" + "\n".join(keys)


def _protocol(draw: random.Random, lab: Lab, softens: bool) -> str:
    top = [f'rate = "{lab.rate} mm/s"']
    if lab.layout == "pair" and lab.measure != "own":
        top.append(f'measure = "{lab.measure.replace("mean", "tip")}"')
    elif lab.measure != "own":
        top.append(
            "measure = { "
            + ", ".join(f'{x} = "{r}_{lab.measure}"' for x, r in zip("xy", lab.rams, strict=False))
            + " }"
        )
    if draw.random() < 0.2:
        top.append('return_to = "zero-load"')
    unit, size = ("rad", YIELD_ROTATION) if lab.measure == "rotation" else ("mm", lab.yield_displacement)
    tables = [
        "[parameters]",
        f'delta_y = {{ unit = "{unit}" }}' if lab.method else f'delta_y = "{size} {unit}"',
    ]
    if lab.method == "three-quarters" or draw.random() < 0.4:
        tables.append(f'strength = "{lab.yield_force} kN"')
    estimated = False
    if lab.method:
        tables += ["[yield]", f'method = "{lab.method}"'] + ['gauge = "bar"'] * (lab.method == "gauge")
        if estimated := draw.random() < 0.5:
            tables.append(f'estimate = "{size * draw.uniform(0.8, 1.3):.4g} {unit}"')
    if lab.axial:
        follows = draw.choice(["", "", f" + {draw.uniform(0.2, 1):.2f} * a_force"])
        tables += ["[axial]", f'force = "{lab.yield_force * draw.uniform(1.5, 4):.4g} kN{follows}"']
    path = '\npath = "alternate"' if lab.layout == "two-way" else ""
    steps = []
    if draw.random() < 0.3:
        lab.force_targets = True
        shares = sorted(draw.uniform(0.2, 0.85) for _ in range(1 if path else draw.randint(1, 2)))
        steps.append(
            "amplitude = [" + ", ".join(f'"{s * lab.yield_force:.4g} kN"' for s in shares) + "]" + path
        )
    elif draw.random() < 0.6 and (estimated or lab.method in ("", "three-quarters")):
        steps.append(f'amplitude = "{draw.choice([0.5, 0.75])} * delta_y"{path}')
    lab.force_targets |= lab.method == "three-quarters"
    if softens and not path:
        steps.append(
            'amplitude = { from = "1.2 * delta_y", times = 1.6, levels = 4 }\nuntil = { strength = 0.8 }'
        )
    elif not lab.force_targets or lab.method or draw.random() < 0.6:
        if path and lab.measure == "own" and not lab.method and "zero-load" not in top[-1]:
            path = draw.choice([path, '\npath = "ellipse"', '\nangle = "45 deg"'])
        cycles = 1 if path else draw.choice([1, 1, 1, 1, 2])
        steps.append(f'cycles = {cycles}\namplitude = "{draw.uniform(1, 2.8):.2f} * delta_y"{path}')
    return "\n".join([*top, *tables, *(f"[[steps]]\n{step}" for step in steps)]) + "\n"


def draw_day(lab: Lab) -> Day:
    """Half of the tests are left alone. In the others the operator holds, and does one or two things."""
    draw = random.Random(f"day {lab.seed}")
    day = Day()
    time = 1.0
    for _ in range(draw.choice([0, 0, 0, 1, 1, 2])):
        time += draw.uniform(1, 8)
        jog = round(draw.choice([-1, 1]) * draw.uniform(0.05, 0.3) * lab.yield_displacement, 2)
        order = draw.choice(
            [
                "note x",
                "scan",
                "unload",
                f"jog {jog} mm",
                f"jog {jog} mm a",
                "skip",
                "skip cycle",
                "repeat",
                "stop",
                "stop",
            ]
        )
        if order.startswith("skip") and lab.method == "gauge":
            order = "note x"  # the gauge is on the side that the first push stretches
        day.orders += [(time, "hold"), (time + 0.6, order)]
        if order == "stop":
            steering = [name for name in lab.channels if not name.endswith(("_travel", "_load"))]
            day.correction = draw.choice(
                [None, (draw.choice(steering), round(draw.uniform(0.95, 1.05), 3) + 0.0005)]
            )
            break
        day.jogged += abs(jog) * order.startswith("jog")
        time += {"unload": 9.0, "note x": 5.0}.get(order, 2.0)
        day.orders += [(time - 0.1, "hold"), (time, "continue")]
    return day


def draw_fault(lab: Lab, number: int, seconds: float) -> tuple[str, float, str]:
    """What strikes, when, and for how long (empty for good), in a test that takes `seconds`."""
    draw = random.Random(f"fault {lab.seed} {number}")
    time = round(draw.uniform(0, seconds), 3)
    group = draw.random()
    if group < 0.12:
        return (
            f"{draw.choice(LINK_FAULTS)}:{draw.choice(lab.instruments)}",
            time,
            f"+{draw.uniform(0.3, 3):.2f}s",
        )
    if group < 0.2:
        ram = draw.choice(lab.rams)
        faults = [f"fracture:{ram}", f"pressure-loss:{'jack' if lab.axial else ram}", f"span:{ram}", "stall"]
        return draw.choice(faults), time, ""
    kind = draw.choice(SENSOR_FAULTS)
    brief = kind not in ("slip", "spike") and draw.random() < 0.2
    return f"{kind}:{draw.choice(lab.channels)}", time, f"+{draw.uniform(0.03, 1.5):.2f}s" if brief else ""


def library_rig(name: str, seed: int) -> str:
    """A rig with the stroke for any protocol of the library, on a specimen that yields at 4 mm."""
    layout = "two-way" if name == "us-nz-japan" else "single"
    lab = Lab(seed, layout, yield_displacement=4.0, stroke=150.0, rate=20.0)
    return _rig(random.Random(f"{name} {seed}"), lab, softens=False)
