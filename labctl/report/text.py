"""What `labctl analyze` prints."""

from labctl.report import earthquakes
from labctl.report.evaluation import Evaluation
from labctl.report.study import Study
from labctl.report.table_layout import ReportTable
from labctl.report.tables import channels, checks, comparison, specimen
from labctl.report.tables import loop as loop_tables


def as_text(study: Study) -> str:
    parts = []
    if study.file:
        parts.append(study.title)
    if len(study.tests) > 1:
        tables = [comparison.summary(study.tests)]
        for group in study.groups:
            tables.append(comparison.replicates(group))
            if group.japanese_wall:
                tables.append(checks.figures(group.japanese_wall, group.tests[0].loops[0]))
        parts += _texts(tables)
    for test in study.tests:
        parts += _test(test)
    return "\n\n".join(parts)


def _texts(tables: list[ReportTable]) -> list[str]:
    return [table.text() for table in tables if table.rows or table.notes]


def _test(test: Evaluation) -> list[str]:
    parts = [f"{test.name} ({'SIMULATED ' if test.simulated else ''}{test.format})"]
    for loop, judged in zip(test.loops, test.checks, strict=True):
        if len(test.loops) == 1:
            parts[0] += f"\n{loop.choice}"
        else:
            parts.append(f"Axis {loop.axis}: {loop.x.name}, {loop.y.name}")
        tables = [
            loop_tables.summary(loop),
            loop_tables.record(loop, test),
            loop_tables.indices(loop, test),
            loop_tables.cycle_peaks(loop),
            loop_tables.cycle_decay(loop),
            loop_tables.strength_loss(loop),
            loop_tables.backbone(loop),
            loop_tables.yields(loop),
        ]
        for check in judged.values():
            tables += [checks.figures(check, loop), checks.by_cycle(check, loop)]
        parts += _texts(tables)
    tables = [specimen.predictions(test), specimen.joint_shear(test), channels.shares(test)]
    tables += [channels.profile(profile, test.loops[0]) for profile in test.profiles]
    tables += [earthquakes.summary(response, test.channels) for response in test.responses]
    tables.append(specimen.gauges(test))
    if test.is_joint:
        tables += [specimen.joint(panel) for panel in test.panels]
    return parts + _texts(tables)
