"""What a report holds, and in which order: the sections of the comparison, and of each test."""

from dataclasses import dataclass, field, replace

from labctl.analysis.findings import StandardCheck
from labctl.report import earthquakes, log
from labctl.report.evaluation import Evaluation
from labctl.report.loops import EvaluatedLoop
from labctl.report.plot_description import Plot, PlotGrid
from labctl.report.plots import channels as channel_plots
from labctl.report.plots import comparison as comparison_plots
from labctl.report.plots import loop as loop_plots
from labctl.report.study import Study
from labctl.report.style import Style
from labctl.report.table_layout import ReportTable
from labctl.report.tables import channels as channel_tables
from labctl.report.tables import checks as check_tables
from labctl.report.tables import comparison as comparison_tables
from labctl.report.tables import loop as loop_tables
from labctl.report.tables import specimen as specimen_tables

#: The characters that fit across a printed page, and the most tables into which a wide one is cut.
PAGE_LETTERS, MOST_PARTS = 116, 12
Item = ReportTable | Plot | PlotGrid


@dataclass
class ReportSection:
    title: str
    items: list[Item]


@dataclass
class ReportPart:
    """One test, or the comparison."""

    title: str
    simulated: bool
    #: What the names of its figures' files start with.
    prefix: str
    test: Evaluation | None = None
    facts: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    sections: list[ReportSection] = field(default_factory=list)

    def add(self, title: str, *items: Item) -> None:
        if kept := [item for item in items if _has_content(item)]:
            self.sections.append(ReportSection(title, kept))

    def plots(self) -> list[Plot]:
        return [item for section in self.sections for item in section.items if isinstance(item, Plot)]


def _has_content(item: Item) -> bool:
    if isinstance(item, ReportTable):
        return bool(item.rows or item.notes)
    return bool(item.plots) if isinstance(item, PlotGrid) else not item.is_empty


def parts(study: Study, appendices: bool = True) -> list[ReportPart]:
    """Without `appendices`, the sections that go through every channel are left out."""
    several = len(study.tests) > 1
    found = [_comparison(study)] if several else []
    for number, test in enumerate(study.tests, 1):
        part = ReportPart(test.name, test.simulated, f"test-{number}-" if several else "", test)
        _describe(part, test, study.style)
        if appendices:
            _append(part, test, study.style)
        found.append(part)
    if not several:
        if study.file:
            found[0].facts.insert(0, ("Study", study.title))
        for normalise in study.normalise:
            found[0].add(f"Normalised by {normalise}", *comparison_plots.overlays(study.tests, normalise))
    return found


def _comparison(study: Study) -> ReportPart:
    tests = study.tests
    part = ReportPart(study.title, any(test.simulated for test in tests), "comparison-")
    first = tests[0].loops[0]
    if first.x.unit is None or first.y.unit is None:
        part.warnings.append("the files state no units, so labctl assumes that they all use the same units")
    if any(len(test.loops) > 1 for test in tests):
        part.warnings.append("a two-way test is compared by its first axis; --axis chooses another")
    part.add("Summary", comparison_tables.summary(tests))
    part.add("Loops and envelopes", *comparison_plots.overlays(tests, None))
    for normalise in study.normalise:
        part.add(f"Normalised by {normalise}", *comparison_plots.overlays(tests, normalise))
    part.add("Stiffness, strength and energy", *comparison_plots.trends(tests))
    for group in study.groups:
        items: list[Item] = [comparison_tables.replicates(group), comparison_plots.replicates(group)]
        if group.japanese_wall:
            items.append(check_tables.figures(group.japanese_wall, group.tests[0].loops[0]))
        part.add(f"Replicates: {group.name}", *items)
    return part


def _describe(part: ReportPart, test: Evaluation, style: Style) -> None:
    part.warnings = [text for text in test.warnings if not text.startswith("SIMULATED")]
    part.facts = [("Source", f"{test.path.resolve().name} ({test.format})")]
    if run := test.run:
        state = f"{run.status.get('state')} after {log.elapsed(run.status.get('time', 0.0))}"
        part.facts += [("Rig", str(run.meta.get("rig", ""))), ("State", state)]
        part.facts += [("Started", log.date(run.events[0].wall))] if run.events else []
    if len(test.loops) == 1:
        loop = test.loops[0]
        part.facts += [(loop.x_word, loop.x.label), (loop.y_word, loop.y.label)]
    for number, response in enumerate(test.responses, 1):
        plots = earthquakes.plots(response, test.channels, number)
        part.add(f"Earthquake {number}", earthquakes.summary(response, test.channels), *plots)
    for loop, judged in zip(test.loops, test.checks, strict=True):
        _describe_loop(part, test, loop, judged, style)
    if len(test.loops) > 1:
        part.add("Plan view", *loop_plots.orbits(*test.loops[:2]))
    part.add("Predictions", specimen_tables.predictions(test), specimen_tables.joint_shear(test))
    shares = channel_tables.in_parts(channel_tables.shares(test), 2, PAGE_LETTERS) if test.shares else []
    part.add("Shares", *channel_plots.shares(test, style), *shares)
    profiles: list[Item] = []
    for profile in test.profiles:
        profiles += channel_plots.profiles(profile, test.loops[0])
        profiles += channel_tables.in_parts(channel_tables.profile(profile, test.loops[0]), 2, PAGE_LETTERS)
    part.add("Profiles", *profiles)
    part.add("Plots", *(channel_plots.pair(test, request) for request in test.plots))
    for panel in test.panels if test.is_joint else ():
        part.add("Joint", *channel_plots.joint(panel, style), specimen_tables.joint(panel))


def _describe_loop(
    part: ReportPart, test: Evaluation, loop: EvaluatedLoop, judged: dict[str, StandardCheck], style: Style
) -> None:
    def add(title: str, *items: Item) -> None:
        if loop.axis:
            title = f"{title}, axis {loop.axis}"
            items = tuple(
                replace(i, name=f"axis-{loop.axis}-{i.name}") if isinstance(i, Plot) else i for i in items
            )
        part.add(title, *items)

    add("Summary", loop_tables.summary(loop))
    add(
        "Loops",
        loop_plots.loops(loop, test, style),
        loop_tables.record(loop, test),
        loop_tables.indices(loop, test),
    )
    axial = channel_plots.axial_load(test) if loop is test.loops[0] else []
    add("History", *loop_plots.histories(loop, style), *axial)
    add(
        "Backbone and yield",
        loop_plots.backbone(loop, style),
        loop_tables.yields(loop),
        *loop_plots.envelopes(loop, style),
        loop_tables.backbone(loop),
    )
    add("Stiffness, strength and energy", *loop_plots.against_drift(loop), loop_tables.strength_loss(loop))
    add("Cycles", *loop_plots.by_cycle(loop), loop_tables.cycle_peaks(loop), loop_tables.cycle_decay(loop))
    for check in judged.values():
        add(check.title, check_tables.figures(check, loop), check_tables.by_cycle(check, loop))


def _append(part: ReportPart, test: Evaluation, style: Style) -> None:
    part.add("Gauges", specimen_tables.gauges(test), *channel_plots.strain_gauges(test, style))
    items: list[Item] = [*channel_plots.other_channels(test, style)]
    for loop in test.loops if len(test.channels.scales) > 2 else ():
        table = channel_tables.peaks(loop, test)
        table.title += f", axis {loop.axis}" if loop.axis else ""
        tables = channel_tables.in_parts(table, channel_tables.LEADING, PAGE_LETTERS)
        if len(tables) > MOST_PARTS:
            tables[MOST_PARTS - 1].notes = [
                *table.notes,
                "labctl analyze --out writes the other channels too.",
            ]
        items += tables[:MOST_PARTS]
    part.add("Channels", *items)
    if test.run:
        part.add("Log", log.events(test.run))
        part.add("Calibrations", *log.calibrations(test.run), log.instruments(test.run))
