"""A run's log, calibrations and instruments, as tables."""

from datetime import UTC, datetime

from labctl.live.feeds import is_routine
from labctl.report.runs import Run, corrections
from labctl.report.table_layout import ReportTable

#: These are listed however long the log is.
OPERATORS = ("note", "photo", "trip", "amendment", "calibration", "resume", "yield")


def elapsed(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}"


def date(wall: float) -> str:
    return datetime.fromtimestamp(wall, UTC).strftime("%Y-%m-%d %H:%M UTC")


def events(run: Run) -> ReportTable:
    table = ReportTable(
        "Event log", ["Time", "Cycle", "Load point", "Kind", "Event"], words=(3, 4), may_shorten=False
    )
    listed = [event for event in run.events if not is_routine(event)]
    others = [event.id for event in listed if event.kind not in OPERATORS]
    hidden = set(others) - set(
        table.shorten(others, "all notes and trips are shown, and labctl export writes the whole log")
    )
    latest = {"cycle": "", "load_point": ""}
    for event in run.events:
        if event.kind in latest:
            latest[event.kind] = event.data.get("number", "")
        elif not is_routine(event) and event.id not in hidden:
            table.add(elapsed(event.time), *latest.values(), event.kind.replace("_", " "), event.text)
    return table


def _typed(typed: dict[str, object]) -> str:
    return ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in typed.items() if key != "input")


def calibrations(run: Run) -> list[ReportTable]:
    """Corrections first. Channels that are calibrated alike share a row."""
    later = corrections(run)
    head = ["Channel", "Applies from", "Was", "Is", "Reason", "Entered"]
    corrected = ReportTable("Corrected calibrations", head, words=(0, 2, 3, 4, 5))
    corrected.notes.append(
        "Every figure in this report uses the corrections. The raw readings are unchanged."
    )
    alike: dict[str, list[str]] = {}
    before: dict[str, str] = {}
    for row in run.calibrations:
        if any(row is other for other in later):
            since = elapsed(row.applies_from) if row.applies_from > 0 else "the start"
            corrected.add(
                row.channel, since, before[row.channel], _typed(row.typed), row.reason, date(row.wall)
            )
        else:
            alike.setdefault(_typed(row.typed), []).append(row.channel)
        before[row.channel] = _typed(row.typed)
    first = ReportTable("Calibrations at the start", ["Channels", "Calibration"], words=(0, 1))
    for text, names in alike.items():
        first.add(", ".join(names), text)
    return [corrected, first] if later else [first]


def instruments(run: Run) -> ReportTable:
    table = ReportTable("Instruments", ["Name", "Driver", "Identity"], words=(0, 1, 2))
    for name, (driver, identity) in run.identities.items():
        table.add(name, driver, identity)
    return table
