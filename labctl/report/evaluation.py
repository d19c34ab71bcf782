"""Everything that is worked out about one test: its loops, checks and channels and, for a run, its gauges."""

import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from labctl import units
from labctl.analysis import Missing
from labctl.analysis.findings import StandardCheck
from labctl.analysis.shares import Shares
from labctl.errors import InputError, quoted, suggest
from labctl.files import blaming
from labctl.readers.source import Source
from labctl.record.database import is_run
from labctl.record.hybrid_responses import HybridResponse
from labctl.record.reader import Record
from labctl.report import checks, earthquakes, gauges, open_test, predictions, readings
from labctl.report.channels import Channels
from labctl.report.loops import EvaluatedLoop, Height, evaluate_loop, with_more_results
from labctl.report.request import EvaluationRequest, PlotRequest
from labctl.report.runs import Run, read_run, run_notes
from labctl.report.scales import Scale, fits, one_of, stress_unit
from labctl.report.settings import EvaluationSettings
from labctl.specimen import Specimen, load_specimen, parse_specimen

STEEL_MODULUS = 200e9
MEMBERS = ("joint", "wall", "other")
_AXIAL = re.compile(r"axial|vertical|gravity|normal|(?<![a-z])fv(?![a-z])", re.IGNORECASE)


@dataclass
class Evaluation:
    name: str
    request: EvaluationRequest
    format: str
    #: One for each axis.
    loops: list[EvaluatedLoop]
    channels: Channels
    stress_unit: units.Unit
    simulated: bool
    run: Run | None = None
    #: One of `MEMBERS`; None where nothing says what the specimen is.
    member: str | None = None
    #: For each of the loops, by name.
    checks: list[dict[str, StandardCheck]] = field(default_factory=list)
    shares: list[Shares] = field(default_factory=list)
    profiles: list[readings.Profile] = field(default_factory=list)
    plots: list[PlotRequest] = field(default_factory=list)
    #: In the unit of stress.
    modulus: float = 0.0
    bars: list[gauges.GaugeSummary] = field(default_factory=list)
    panels: list[gauges.JointPanel] = field(default_factory=list)
    predicted: dict[str, predictions.Pair] = field(default_factory=dict)
    joint_shear: dict[str, predictions.Shear | Missing] = field(default_factory=dict)
    #: Warnings that belong to no one axis.
    notes: list[str] = field(default_factory=list)

    @property
    def path(self) -> Path:
        return self.request.source

    @property
    def is_joint(self) -> bool:
        return self.member == "joint"

    @property
    def responses(self) -> list[HybridResponse]:
        return self.run.responses if self.run else []

    @property
    def warnings(self) -> list[str]:
        own = [f"axis {k.axis}: {text}" if k.axis else text for k in self.loops for text in k.result.warnings]
        return self.notes + own

    def other_drifts(self, loop: EvaluatedLoop) -> list[str]:
        """The formulas of the run's drift channels that divide by another length than the report does."""
        found = []
        for length, formula in self.run.drifts.values() if self.run else ():
            own = loop.x.from_si(length, units.LENGTH)
            if own and loop.height and not math.isclose(own, loop.height, rel_tol=1e-4):
                found.append(formula)
        return found

    def axial_channels(self) -> list[str]:
        """The one that was named; or else the axial actuators' load cells; or else forces named so."""
        typed = self.request.settings.axial_load
        if typed and (name := self.channels.find(typed)):
            return [name]
        if self.run and (names := self.run.axial_channels()):
            return names
        loop_forces = {loop.y.name for loop in self.loops}
        return [
            name
            for name, scale in self.channels.scales.items()
            if scale.has(units.FORCE) and _AXIAL.search(name) and name not in loop_forces
        ]

    def to_dict(self) -> dict[str, Any]:
        axes = [
            with_more_results(
                loop.to_dict(), {"checks": {name: checks.as_dict(check) for name, check in own.items()}}
            )
            for loop, own in zip(self.loops, self.checks, strict=True)
        ]
        found: dict[str, Any] = {"name": self.name, "format": self.format} | axes[0]
        found["warnings"] = self.notes + found["warnings"]
        more: dict[str, Any] = {"simulated": self.simulated, "shares": self.shares, "profiles": self.profiles}
        if self.run:
            more["gauges"] = self.bars
        if self.run or self.panels:
            more["joints"] = self.panels
        if self.predicted or self.joint_shear:
            more |= {"predicted": self.predicted, "joint_shear": self.joint_shear}
        if self.bars or self.joint_shear:
            found["units"]["stress"] = self.stress_unit.text
        if self.responses:
            found["earthquakes"] = [earthquakes.as_dict(own, self.channels) for own in self.responses]
        if axes[1:]:
            found["other_axes"] = axes[1:]
        return with_more_results(found, more)


def evaluate_test(
    request: EvaluationRequest, like: EvaluatedLoop | None = None, must_match: bool = True
) -> Evaluation:
    """`like` is the first loop of a comparison, whose units this test takes.

    Units of another kind are refused if they `must_match`, and otherwise kept.
    """
    settings = request.settings
    member = one_of("--member", settings.member, MEMBERS)
    specimen = load_specimen(settings.specimen) if settings.specimen else None
    if is_run(request.source):
        with Record(request.source) as record:
            found, specimen, predicted = _evaluate_run(request, record, specimen, like, must_match)
    else:
        if settings.axis:
            raise InputError(f"--axis: {request.source} is not a run; choose its columns with --x and --y")
        predicted = specimen.figures() if specimen else {}
        source, channels = open_test.open_file(request)
        height = _specimen_height(specimen, predicted)
        found = _evaluation(request, {None: source}, channels, height, like, must_match)
    found.member = member or _member(found, specimen)
    names = checks.chosen_checks(settings, found.run)
    found.checks = [checks.judge(names, loop, settings, found.run) for loop in found.loops]
    _add_predictions(found, specimen, predicted)
    if timed := [loop for loop in found.loops if loop.clock is not None]:
        if found.is_joint or (found.member is None and found.run):
            found.panels = gauges.panels(found.channels, timed, predictions.joint_lever(specimen))
        _add_study_parts(found, timed[0])
    elif request.shares or request.profiles or request.plots:
        found.notes.append(
            "the rows of x and y cannot be matched with the other channels, so those channels are left out"
        )
    return found


def _evaluate_run(
    request: EvaluationRequest,
    record: Record,
    specimen: Specimen | None,
    like: EvaluatedLoop | None,
    must_match: bool,
) -> tuple[Evaluation, Specimen | None, dict[str, float]]:
    """Also the specimen, which may be the run's own, and its predictions."""
    settings = request.settings
    notes = []
    predicted = specimen.figures() if specimen else record.meta.get("predicted") or {}
    if specimen is None and (stored := record.files("specimen")):
        try:
            specimen = parse_specimen(stored[-1].text, stored[-1].name)
        except InputError as error:
            notes.append(f"the run's specimen file is left out: {error}")
    run = read_run(record)
    channels = open_test.run_channels(request, record)
    sources = {
        axis: open_test.open_run(request, channels, replace(settings, x=x, y=y))
        for axis, (x, y) in _axes(record, settings).items()
    }
    height = _specimen_height(specimen, predicted) or run.height()
    found = _evaluation(request, sources, channels, height, like, must_match)
    found.run = run
    found.notes = notes + run_notes(run)
    given = Scale("", "", found.stress_unit).read("--steel-modulus", settings.steel_modulus, "")
    found.modulus = given or STEEL_MODULUS / found.stress_unit.factor
    if timed := [loop for loop in found.loops if loop.clock is not None]:
        found.bars = gauges.gauges(record, channels, timed, found.modulus)
    return found, specimen, predicted


def _evaluation(
    request: EvaluationRequest,
    sources: dict[str | None, Source],
    channels: Channels,
    height: Height | None,
    like: EvaluatedLoop | None,
    must_match: bool,
) -> Evaluation:
    loops = []
    for axis, source in sources.items():
        matches = like is not None and fits(source.x, like.x) and fits(source.y, like.y)
        loops.append(
            evaluate_loop(
                source, channels, request.settings, axis, height, like if matches or must_match else None
            )
        )
    stress = stress_unit(loops[0].y, request.settings.units)
    return Evaluation(
        request.name or source.name, request, source.format, loops, channels, stress, source.simulated
    )


def _axes(record: Record, settings: EvaluationSettings) -> dict[str | None, tuple[str | None, str | None]]:
    """The columns of each axis that is wanted. None leaves the choice to the reader."""
    axes = {name: (x, force) for name, (x, force) in record.axis_loops().items() if force}
    if settings.axis is not None:
        if settings.axis not in axes:
            raise InputError(
                f"--axis: the run has no axis {quoted(settings.axis)}; {suggest(settings.axis, axes)}"
            )
        x, y = axes[settings.axis]
        return {settings.axis: (settings.x or x, settings.y or y)}
    if len(axes) > 1 and not (settings.x or settings.y or settings.y_file):
        return dict(axes.items())
    return {None: (settings.x, settings.y)}


def _specimen_height(specimen: Specimen | None, predicted: dict[str, float]) -> Height | None:
    if not predicted.get("height"):
        return None
    what = "the specimen's height"
    if specimen and specimen.joint:
        at_beam = specimen.joint.file.loaded_at == "beam"
        what = "from the load to the column's axis" if at_beam else "the column's length"
    return Height(predicted["height"], what)


def _member(found: Evaluation, specimen: Specimen | None) -> str | None:
    """What the specimen file describes, or else what the names of the test and its panels say."""
    if specimen and specimen.joint:
        return "joint"
    names = [found.name, specimen.name if specimen else "", *gauges.panel_names(found.channels)]
    if found.run:
        names += [str(found.run.meta.get(key, "")) for key in ("name", "rig")]
    words = set(re.findall(r"[^\W\d_]+", " ".join(names).lower()))
    if words & {"wall", "walls", "pier"}:
        return "wall"
    return "joint" if words & {"joint", "joints"} else None


def _add_predictions(found: Evaluation, specimen: Specimen | None, predicted: dict[str, float]) -> None:
    loop = found.loops[0]
    found.predicted = predictions.compare(loop, predicted, specimen.stated if specimen else ())
    if specimen:
        found.joint_shear = predictions.joint_shear(loop, specimen, found.stress_unit)
        if not loop.y.has(units.FORCE):
            found.notes.append(
                "y is not in a unit of force, so it is not compared with the specimen's strength"
            )


def _add_study_parts(found: Evaluation, loop: EvaluatedLoop) -> None:
    request = found.request
    if request.shares:
        found.shares = readings.shares_of(loop, found.channels, request.shares)
    for number, profile in enumerate(request.profiles, 1):
        with blaming(f"profiles[{number}]"):
            found.profiles.append(readings.profile_of(loop, found.channels, profile, request.settings.units))
    for number, plot in enumerate(request.plots, 1):
        with blaming(f"plots[{number}].x"):
            x = found.channels.require(plot.x)
        with blaming(f"plots[{number}].y"):
            y = found.channels.require(plot.y)
        found.plots.append(PlotRequest(plot.name, x, y))
