"""Exports a run, or any table, by the target's extension. Files appear whole, or not at all."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from labctl import units
from labctl.errors import InputError, quoted
from labctl.record.database import CONTROL, FILE
from labctl.record.export_formats import Sheet, write_csv, write_parquet, write_tdms
from labctl.record.export_rows import Cells, Heading, RecordSnapshot, Rows
from labctl.record.export_shaping import Shaping, SlowGroup, in_microstrain, shaped
from labctl.record.export_xlsx import write_xlsx
from labctl.record.hybrid_responses import HybridResponse, read_responses
from labctl.record.status import Event
from labctl.version import __version__
from labctl.watched_folders import rename_patiently

#: Formats with a file for each table, and those that hold every table in one.
_APART = {".csv": write_csv, ".parquet": write_parquet}
_TOGETHER = {".xlsx": write_xlsx, ".tdms": write_tdms}
#: The first event of a simulated run's export. A CSV file has no other place for it.
SIMULATED = "SIMULATED: no specimen was tested"


def marked_simulated(file: Path) -> bool:
    """Whether the events beside a CSV export, or beside its load points, begin with the mark."""
    events = file.with_name(f"{file.stem.removesuffix('.load_points')}.events{file.suffix}")
    with suppress(OSError):
        if file.suffix.lower() == ".csv" and events.is_file():
            with events.open("rb") as opened:
                first = b"".join(opened.read(1000).replace(b"\0", b"").splitlines()[1:2])
            return re.match(rb"[^a-z]*simulated\W+" + SIMULATED.encode(), first) is not None
    return False


def check_target(target: Path, sources: Iterable[Path]) -> None:
    """Refuse a file that an export cannot, or may not, write."""
    if target.suffix.lower() not in _APART | _TOGETHER:
        raise InputError(
            f"{target}: cannot export to {quoted(target.suffix)}; end the name in .csv, .parquet, "
            ".xlsx or .tdms"
        )
    refuse_overwriting(target, sources)


def refuse_overwriting(target: Path, sources: Iterable[Path]) -> None:
    """Refuse a target that is a source, a record, or no ordinary file."""
    try:
        if target.is_dir():
            raise InputError(f"{target}: this is a folder; name a file")
        if not target.exists():
            return
        if any(source.exists() and target.samefile(source) for source in sources):
            raise InputError(f"{target}: is a source, which is never overwritten; name another file")
        if not target.is_file():
            raise InputError(f"{target}: is not an ordinary file; name another")
        with target.open("rb") as file:
            if file.read(15) == b"SQLite format 3":
                raise InputError(f"{target}: is a record, which is never overwritten; name another file")
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}") from None


@contextmanager
def drafting(target: Path) -> Iterator[Callable[[Path], Path]]:
    """Gives each file a draft to write to. The drafts replace the files only once all have been written."""
    drafts: dict[Path, Path] = {}

    def draft(path: Path) -> Path:
        path.parent.mkdir(parents=True, exist_ok=True)
        return drafts.setdefault(path, path.with_name(f".labctl-{os.getpid()}-{len(drafts)}.part"))

    try:
        yield draft
        for path, written in drafts.items():
            rename_patiently(written, path)
    except OSError as error:
        hint = "; close it if another program has it open" if isinstance(error, PermissionError) else ""
        raise InputError(f"{target}: cannot be written: {error.strerror or error}{hint}") from None
    finally:
        for written in drafts.values():
            with suppress(OSError):
                written.unlink()


def export_sheets(
    sheets: Iterable[Sheet], target: Path, sources: Sequence[Path], about: dict[str, str]
) -> list[Path]:
    """Write the sheets, of which the first is the data. Returns the files, the target first."""
    check_target(target, sources)
    about = {"version": __version__, **about}
    kind = target.suffix.lower()
    files: list[Path] = []
    with drafting(target) as draft:
        if kind in _TOGETHER:
            _TOGETHER[kind](draft(target), sheets, about)
            return [target]
        for sheet in sheets:
            files.append(target.with_name(f"{target.stem}.{sheet.name}{target.suffix}") if files else target)
            check_target(files[-1], sources)
            _APART[kind](draft(files[-1]), sheet, about)
    return files


def _about(name: str, loop: Sequence[str | None], simulated: bool) -> dict[str, str]:
    return {"name": name, "x": loop[0] or "", "y": loop[1] or "", "simulated": json.dumps(simulated)}


def event_sheet(events: Sequence[Event], simulated: bool) -> Sheet:
    """The log. `data` is JSON, in SI whatever the export's units."""
    clocks = [datetime.fromtimestamp(e.wall, UTC).isoformat(timespec="milliseconds") for e in events]
    rows = [
        (e.time, e.kind, e.text, clock, json.dumps(e.data)) for e, clock in zip(events, clocks, strict=True)
    ]
    if simulated:
        rows.insert(0, (0.0, "simulated", SIMULATED, "".join(clocks[:1]), "{}"))
    times, *texts = [list(column) for column in zip(*rows, strict=True)] or [[]] * 5
    return Sheet(
        "events",
        [Heading("time", "s"), *(Heading(name, text=True) for name in ("kind", "text", "clock", "data"))],
        [[Cells(np.array(times, dtype=float)), *map(Cells, texts)]],
    )


def export_table(
    data: Sheet, target: Path, sources: Sequence[Path], name: str, loop: Sequence[str | None], simulated: bool
) -> list[Path]:
    """Export a table that has no log. A CSV file gets events only to gain the mark, or to lose an old one."""
    marking = target.suffix.lower() == ".csv" and marked_simulated(target) != simulated
    sheets = [data, event_sheet([], simulated)] if marking else [data]
    return export_sheets(sheets, target, sources, _about(name, loop, simulated))


def _slow_groups(record: RecordSnapshot, headings: list[Heading]) -> list[SlowGroup]:
    """The columns of each instrument that is read less often than the control ticks."""
    columns: dict[int, list[int]] = {}
    for place, heading in enumerate(headings[1:], 1):
        columns.setdefault(record.channels[heading.name].stream, []).append(place)
    tick = next(stream.period for stream in record.streams.values() if stream.name == CONTROL) or 0.0
    groups = []
    for number, own in columns.items():
        name, _, period = record.streams[number]
        if period is None:
            groups.append(SlowGroup(name, own))
        elif period > tick:
            groups.append(SlowGroup(name, own, 3 * period + 1))
    return groups


def _response_sheet(
    record: RecordSnapshot, response: HybridResponse, number: int, system: units.System | None
) -> Sheet:
    def unit_of(channel: str) -> tuple[str, float]:
        unit = units.output_unit(record.channels[channel].unit, system)
        return unit.text, 1 / unit.factor

    columns = response.columns(unit_of)
    headings = [Heading(name, unit) for name, unit, _ in columns]
    return Sheet(f"earthquake_{number}", headings, [[Cells(values) for _, _, values in columns]])


def export_run(
    run: str | Path,
    target: str | Path,
    system: units.System | None = None,
    names: Sequence[str] | None = None,
    shaping: Shaping | None = None,
) -> list[Path]:
    """Export the named channels (default: all) as they stand now, with events and load points."""
    with RecordSnapshot(run) as record:
        rows, simulated = Rows(record, system, names), bool(record.meta.get("simulated"))

        def sheets() -> Iterator[Sheet]:
            data = Sheet("data", rows.headings, rows)
            yield shaped(data, _slow_groups(record, rows.headings), shaping) if shaping else data
            yield event_sheet(rows.events, simulated)
            headings, cells = rows.load_points()
            points = Sheet("load_points", headings, [cells])
            yield in_microstrain(points) if shaping and shaping.microstrain else points
            for number, response in enumerate(read_responses(record), 1):
                yield _response_sheet(record, response, number, system)

        loop = names if names and len(names) == 2 else record.loop_channels()
        about = _about(str(record.meta.get("name") or record.folder.name), loop, simulated)
        return export_sheets(sheets(), Path(target), [record.folder / FILE], about)
