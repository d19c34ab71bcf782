"""The tables of strain gauges, joint panels and predictions."""

from labctl.analysis import Missing
from labctl.report.evaluation import Evaluation
from labctl.report.gauges import FirstReached, JointPanel
from labctl.report.predictions import FIGURES
from labctl.report.table_layout import Cell, ReportTable, fixed, flagged, heading, part, sized
from labctl.report.tables.loop import formats, value_with_unit


def gauges(test: Evaluation) -> ReportTable:
    loop = test.loops[0]
    unit = test.stress_unit.text
    x, y = formats(loop)
    micro = fixed(0, 1e6)
    stress = fixed(0 if unit == "MPa" else 1)
    head = ["Gauge", "Strain\nmax, µε", "Strain\nmin, µε", f"Stress\nmax, {unit}", f"Stress\nmin, {unit}"]
    head += ["First yield\nload point", "in\ncycle"]
    head += [
        heading(f"at {loop.x_word.lower()}", loop.x.text),
        heading(f"at {loop.y_word.lower()}", loop.y.text),
    ]
    head += ["Pull-out\ncycle", "Slip\ncycle"] * test.is_joint + ["Bad\nreadings"]
    table = ReportTable("Strain gauges", head)
    for gauge in test.bars:
        first: list[Cell] = [gauge.stress_max if isinstance(gauge.stress_max, Missing) else "no", "", "", ""]
        if isinstance(moment := gauge.first_yield, FirstReached):
            when = f"{moment.time:.0f} s" if isinstance(moment.load_point, Missing) else moment.load_point
            first = [when, moment.cycle, x(moment.x), y(moment.y)]
        signs = ["" if isinstance(v, Missing) else v for v in (gauge.pull_out, part(gauge.slip, "cycle"))]
        sizes = (
            micro(gauge.strain_max),
            micro(gauge.strain_min),
            stress(gauge.stress_max),
            stress(gauge.stress_min),
        )
        bad = f"{gauge.bad_readings} of {gauge.readings}" if gauge.bad_readings else ""
        table.add(gauge.name, *sizes, *first, *(signs if test.is_joint else []), bad)
    if test.bars:
        table.notes.append(
            f"Stress is from the Menegotto-Pinto law, with E = {test.modulus:,.0f} {unit} and 1 % hardening."
        )
    if test.bars and test.is_joint:
        table.notes.append(
            "Pull-out and slip follow Ehsani and Wight's rules. They are signs, not proof. A blank cell "
            "means that there is no sign."
        )
    return table


def joint(panel: JointPanel) -> ReportTable:
    loop = panel.loop
    x = formats(loop)[0]
    table = ReportTable(f"Joint shear strain: {panel.name}", ["Cycle"], words=())
    for sign in "+-":
        table.head += [
            heading(f"{loop.x_word} {sign}", loop.x.text),
            f"Strain {sign}\nrad",
            f"Share {sign}\n%",
        ]
    rows: dict[int, list[Cell]] = {}
    for peak in panel.peaks:
        start = 1 if peak.x > 0 else 4
        row = rows.setdefault(peak.cycle, [peak.cycle, *[""] * 6])
        row[start : start + 3] = x(peak.x), fixed(5)(peak.shear_strain), fixed(1, 100)(peak.share)
    table.rows = list(rows.values())
    if panel.lever:
        lever = value_with_unit(x(panel.lever), loop.x.text)
        table.notes.append(f"The share is the strain times {lever}, divided by the {loop.x_word.lower()}.")
    return table


def predictions(test: Evaluation) -> ReportTable:
    loop = test.loops[0]
    x, y = formats(loop)
    head = ["", "Unit", "Predicted", "Measured", "Measured\n/ predicted", ""]
    table = ReportTable("Measured beside predicted", head, words=(0, 1, 5))
    for key, pair in test.predicted.items():
        show, unit = (x, loop.x.text) if key.endswith("displacement") else (y, loop.y.text)
        measured = [flagged(show(pair.measured), pair.doubt), flagged(fixed(2)(pair.ratio), pair.doubt)]
        table.add(FIGURES[key][1], unit, show(pair.predicted), *measured, "as stated" * pair.stated)
    if any(pair.stated for pair in test.predicted.values()):
        table.notes.append(
            'A figure marked "as stated" comes from the specimen file; labctl did not predict it.'
        )
    if test.predicted:
        table.notes.append("Measured yield is found by the farthest-point method.")
    if test.predicted and test.simulated:
        table.notes.append(
            "A simulated specimen may have been built from these predictions, so agreement proves nothing."
        )
    return table


def joint_shear(test: Evaluation) -> ReportTable:
    head = ["", heading("Force", test.loops[0].y.text), heading("Stress", test.stress_unit.text)]
    table = ReportTable("Joint shear at the largest force", [*head, "Stress / √f'c\npsi units"])
    for side, shear in test.joint_shear.items():
        force, stress, index = (part(shear, name) for name in ("force", "stress", "index"))
        table.add(side.capitalize(), sized([force])(force), fixed(3)(stress), fixed(1)(index))
    return table
