"""Preflight: whatever can be refused is refused here, before anything moves."""

import math
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from labctl import units
from labctl.engine.guard import SCALES
from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.standby import standby_forces
from labctl.engine.safety.trips import Trips
from labctl.engine.safety.violation import BLOCKED
from labctl.errors import InputError
from labctl.rig.model import Rig
from labctl.sequence.cursor import Cursor
from labctl.sequence.plan import Plan
from labctl.sequence.protocol import Protocol

#: Bytes that must be free beyond the record's own, and the seconds of holding that are allowed for.
SPARE_DISK, SPARE_TIME = 200e6, 2 * 3600.0
#: The most bytes that are asked for that time, which on a fast rig would fill any disk.
MOST_SPARE = 2e9
#: An output is coarse when the smallest peak is fewer of its steps than this.
FINE_STEPS = 50
SHOWN_PEAKS = 16
#: Volts. Most amplified sensors end at 10 V.
END_OF_RANGE = 8.5
#: Preflight warns if an error of 1 % in a read-back would make the first command jump this far, in m.
FIRST_STEP = 0.0005


class Finding(NamedTuple):
    level: Literal["ok", "warning", "refusal"]
    topic: str
    text: str


class Refusal(InputError):
    """Preflight refused the run. `findings` holds all that it found."""

    def __init__(self, findings: Sequence[Finding]) -> None:
        super().__init__("\n".join(finding.text for finding in findings if finding.level == "refusal"))
        self.findings = list(findings)


def refuse_if_needed(findings: Sequence[Finding]) -> None:
    if any(finding.level == "refusal" for finding in findings):
        raise Refusal(findings)


def resting_cursor(rig: Rig) -> Cursor:
    """For a check with nothing connected: each actuator at 0, or in mid-stroke if 0 is outside it."""
    inside = {n: a.control == "force" or a.bounds[0] <= 0 <= a.bounds[1] for n, a in rig.actuators.items()}
    return Cursor(origin={n: 0.0 if inside[n] else sum(a.bounds) / 2 for n, a in rig.actuators.items()})


def check_plan(rig: Rig, protocol: Protocol, plan: Plan, origin: Mapping[str, float]) -> Iterator[Finding]:
    """The protocol against the rig: peaks, duration and margins."""
    yield from (Finding("refusal", "protocol", text) for text in plan.refusals)
    if plan.refusals:
        return
    cycles = f"{'up to ' if plan.open_ended else ''}{plan.cycles} cycles, {plan.load_points} load points"
    time = f"{units.duration(plan.times[-1] - plan.times[0])} of loading, plus scans and pauses"
    yield Finding(
        "ok",
        "protocol",
        f"{protocol.name}: {cycles}; {time if plan.timed else 'its length depends on the specimen'}",
    )
    yield from _peaks(rig, plan)
    yield from (Finding("warning", "protocol", text) for text in plan.warnings)
    grade = protocol.verified.lower()
    if grade and (not grade.startswith("confirmed") or grade.startswith("confirmed second hand")):
        yield Finding("warning", "source", protocol.verified)
    yield from _yield(protocol, plan)
    for axis_name, (low, high) in plan.extremes.items():
        axis = rig.axes[axis_name]
        for name, weight in axis.weights.items() if low or high else ():
            yield from _margins(rig, name, sorted((weight * low, weight * high)), origin[name], plan)
        lead = rig.actuators[next(iter(axis.weights))]
        unit = rig.channels[lead.feedback].unit
        if not lead.driver_class.manual:
            rate, most = (
                units.show(value, unit) for value in (plan.rates.get(axis_name, 0.0), lead.max_rate)
            )
            yield Finding("ok", "rate", f"{lead.name} moves at up to {rate}/s; its max_rate is {most}/s")
    for limit in rig.limits:
        reach = plan.targets.get(limit.channel)
        for name, axis in rig.axes.items():
            if limit.channel == rig.actuators[next(iter(axis.weights))].feedback:
                reach = plan.extremes.get(name)
        if reach and limit.action != "warn" and not limit.low <= reach[0] <= reach[1] <= limit.high:
            yield Finding(
                "warning", "limits", f"the protocol goes past the limit on {limit.channel}, and will trip it"
            )
    for name in (n for n, a in rig.actuators.items() if a.control == "force" and not protocol.axial):
        yield Finding(
            "warning", "axial", f"the protocol has no [axial], so the load of {name} stays as it is"
        )


def _peaks(rig: Rig, plan: Plan) -> Iterator[Finding]:
    for axis in plan.positions:
        channels = [rig.axes[axis].displacement, *plan.targets, *rig.channels]
        own = (rig.quantity(name).unit for name in channels if rig.quantity(name).dimension == plan.dimension)
        unit = "" if plan.relative else next(own, units.standard_unit(plan.dimension))
        peaks = list(
            dict.fromkeys(f"{peak / units.unit(unit).factor:+.4g}" for peak in plan.peaks(axis) if peak)
        )
        if len(peaks) > SHOWN_PEAKS:
            peaks[SHOWN_PEAKS // 2 : -SHOWN_PEAKS // 2] = ["..."]
        if peaks:
            label = f"{axis}: " if len(plan.positions) > 1 else ""
            yield Finding("ok", "peaks", f"{label}{' '.join(peaks)} {unit or 'times ' + plan.relative}")


def _yield(protocol: Protocol, plan: Plan) -> Iterator[Finding]:
    rule = protocol.rule
    if rule is None or not plan.awaits_yield:
        return
    yield Finding(
        "ok",
        "yield",
        f"{rule.parameter} is found in the test ({rule.method}); the stroke is checked again then",
    )
    if rule.method == "curve" and not (rule.estimate or rule.bound):
        yield Finding(
            "warning",
            "yield",
            "if the curve shows no clear bend, the push for yield goes on to half the stroke; "
            "give yield.estimate or yield.bound",
        )
    if (
        plan.relative
        and rule.method != "three-quarters"
        and any(abs(peak) < 0.999 for peak in plan.peaks()[:1])
    ):
        yield Finding(
            "warning",
            "yield",
            f"with no estimate of {rule.parameter}, the first push goes to yield before the smaller cycles; "
            'give --specimen, or --set "yield.estimate=..." or "strength=..."',
        )


def _margins(rig: Rig, name: str, reach: Sequence[float], origin: float, plan: Plan) -> Iterator[Finding]:
    spec = rig.actuators[name]
    unit = rig.channels[spec.feedback].unit
    low, high = origin + min(reach[0], 0.0), origin + max(reach[1], 0.0)
    spare = min(low - spec.bounds[0], spec.bounds[1] - high)
    first, last, left, step = (units.show(value, unit, 3) for value in (low, high, spare, spec.step))
    level: Literal["ok", "warning"] = "warning" if spare < 0.02 * (spec.bounds[1] - spec.bounds[0]) else "ok"
    text = f"{name} goes from {first} to {last}, with {left} to spare"
    if any(part.levels for part in plan.steps.values()):
        text += "; this leaves out moves toward a force or a sensor's reading, whose travel is not yet known"
    yield Finding(level, "stroke", text)
    if spec.step * FINE_STEPS > plan.smallest_peak:
        steps = f"{plan.smallest_peak / spec.step:.0f}"
        yield Finding(
            "warning",
            "output",
            f"the output to {name} changes in steps of {step}, which is coarse: the smallest peak is only "
            f"{steps} steps; "
            "use a smaller range on the controller, or a finer output",
        )


def check_capacity(rig: Rig, predicted: Mapping[str, float]) -> Iterator[Finding]:
    """A specimen's predicted strength against the actuator, the load cell and the force limits."""
    strength = max(abs(value) for key, value in {"force": 0.0, **predicted}.items() if key.endswith("force"))
    for axis in list(rig.axes.values())[:1]:
        for spec in (rig.actuators[name] for name in axis.weights):
            if spec.force is None or not strength:
                continue
            channel = rig.channels[spec.force]
            convert = channel.calibration.converter()
            amplified = channel.signal == "voltage" and "excitation" not in channel.typed
            cell = channel.range or (sorted((convert(-10.0), convert(10.0))) if amplified else None)
            ends = {
                f"the capacity of {spec.name}": spec.capacity,
                f"the range of {spec.force}{'' if channel.range else ' at 10 V'}": cell
                and min(-cell[0], cell[1]),
                **{
                    f"the limit on {spec.force}": min(-x.low, x.high)
                    for x in rig.limits
                    if x.channel == spec.force
                },
            }
            shown = units.show(strength, channel.unit, 3)
            short = {what: end for what, end in ends.items() if end and end < 1.1 * strength}
            for what, end in short.items():
                text = f"{what}, {units.show(end, channel.unit, 3)}, leaves less than 10 % above"
                yield Finding("warning", "capacity", f"{text} the predicted strength of {shown}")
            if not short:
                yield Finding(
                    "ok",
                    "capacity",
                    f"the predicted strength of {shown} is within the known force limits of {spec.name}",
                )


def check_instruments(hardware: ConnectedRig, all_needed: bool = True) -> Iterator[Finding]:
    """Without `all_needed`, one that is away is left for the check of the channels to judge."""
    rig = hardware.rig
    for name, feed in hardware.acquisition.feeds.items():
        spec = feed.worker.spec
        if feed.online and not feed.detail and (feed.recent or not spec.inputs or spec.record_only):
            yield Finding("ok", "instrument", f"{name}: {feed.identity}")
        else:
            why = feed.detail or "it gives no readings"
            yield Finding(
                "refusal" if all_needed else "warning", "instrument", f"{rig.file}: instruments.{name}: {why}"
            )


def check_channels(
    hardware: ConnectedRig, more_guarded: Sequence[str] = (), trips_refuse: bool = True
) -> Iterator[Finding]:
    """Dead channels, and whatever would trip at once."""
    rig, dead = hardware.rig, hardware.acquisition.dead()
    trips = Trips(hardware)
    if hardware.commanding:
        trips.guard(more_guarded)
    trips.check_at_rest(hardware.clock.now())
    for violation in trips.standing():
        refuses = trips_refuse or violation.excess == BLOCKED
        yield Finding("refusal" if refuses else "warning", "trip", f"{rig.file}: {violation.text}")
    yield from (Finding("warning", "limits", text) for text in trips.warnings.values())
    for name, reason in dead.items():
        unzeroed = (
            name in rig.channels
            and rig.channels[name].zero is True
            and name not in hardware.acquisition.zeros
        )
        yield Finding("warning", "channel", f"{name}: {reason}{'; it has no zero' if unzeroed else ''}")
    yield Finding(
        "ok",
        "channels",
        f"{len(rig.channels.keys() - dead.keys())} of {len(rig.channels)} give good readings",
    )
    for name, spec in rig.actuators.items() if hardware.commanding else ():
        here = hardware.own(name)
        if math.isfinite(here):
            yield Finding(
                "ok",
                "actuator",
                f"{name} is at {hardware.show(_rounded(here, spec.tolerance), spec.feedback)}",
            )
        if hardware.noise.get(spec.feedback, 0.0) > spec.tolerance:
            noise, tolerance = (
                hardware.show(v, spec.feedback) for v in (hardware.noise[spec.feedback], spec.tolerance)
            )
            yield Finding(
                "warning",
                "noise",
                f"{spec.feedback} has noise of {noise}, which is more than the tolerance of {tolerance}; "
                "reduce the noise, or raise the tolerance",
            )


def check_first_commands(hardware: ConnectedRig) -> Iterator[Finding]:
    """A command that is known only by its read-back is as wrong as that reading's scale."""
    guard = hardware.guard
    for name in sorted(guard.estimated):
        spec = hardware.rig.actuators[name]
        step = guard.read_back_error(name, guard.commands[name]) / SCALES / 100
        if spec.control == "displacement" and step > FIRST_STEP:
            yield Finding(
                "warning",
                "actuator",
                f"the command to {name} is far from 0 V, and is known only from its read-back. For each 1 % "
                f"by which that input reads wrongly, the first command will jump by "
                f"{hardware.show(step, spec.feedback)}. Check the input with a voltmeter, or start near 0 V",
            )


def check_starting_forces(hardware: ConnectedRig, steering: Iterable[str]) -> Iterator[Finding]:
    """Before a new run. Forces are not zeroed, so a load cell that is off would pass for a preload."""
    rig = hardware.rig
    readings = hardware.readings()
    steers = {source for channel in steering for source in rig.sources(channel)}
    unloaded_by = {source for channel in standby_forces(rig, {}) for source in rig.sources(channel)}
    unloaded_by -= {spec.force for spec in rig.actuators.values() if spec.control == "force"}
    for name in sorted(steers | unloaded_by):
        if rig.channels[name].dimension != units.FORCE or rig.channels[name].signal != "voltage":
            continue
        text = f"{name} steers the test, and reads" if name in steers else f"{name} reads"
        text += f" {hardware.show(readings[name], name)} before the test starts"
        at_end = abs(hardware.mean_raw(name)) > END_OF_RANGE and "offset" not in rig.channels[name].typed
        if at_end and name in steers:
            yield Finding("refusal", "channel", f"{text}, near the end of its range; check its cable")
        elif abs(readings[name]) > hardware.clear_load(name):
            yield Finding("warning", "channel", f"{text}; if the specimen carries no load, zero it")


def _rounded(value: float, tolerance: float) -> float:
    return value if abs(value) > tolerance / 2 else 0.0


def check_disk(rig: Rig, folder: Path, plan: Plan | None) -> Iterator[Finding]:
    per_second = 8 * rig.control_rate * (1 + len(rig.actuators))
    per_second += sum(8 * (1 + len(spec.inputs)) / (spec.period or 5.0) for spec in rig.instruments.values())
    # SQLite keeps about 12 bytes beside each block, and each stream has up to 20 blocks a second.
    per_second += 12 * (20 + sum(min(1 / (spec.period or 5.0), 20) for spec in rig.instruments.values()))
    seconds = plan.times[-1] - plan.times[0] if plan else 0.0
    needed = (
        1.5 * per_second * seconds + min(1.5 * per_second * (SPARE_TIME + seconds), MOST_SPARE) + SPARE_DISK
    )
    folder = folder.resolve()
    free = shutil.disk_usage(next(place for place in (folder, *folder.parents) if place.exists())).free
    if free < needed:
        text = (
            f"{folder}: has {free / 1e6:.0f} MB free, and the run needs {needed / 1e6:.0f} MB; "
            "free some space, or record on another disk"
        )
        yield Finding("refusal", "disk", text)
    else:
        text = f"{free / 1e9:.1f} GB free, for about {per_second * 3600 / 1e6:.0f} MB an hour"
        if free < per_second * (SPARE_TIME + seconds):
            yield Finding("warning", "disk", f"{text}: enough for only {units.duration(free / per_second)}")
        else:
            yield Finding("ok", "disk", text)
