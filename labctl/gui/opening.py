"""From a path to what the window shows. No Qt here."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from labctl.errors import InputError
from labctl.gui.engine_process import EngineProcess
from labctl.gui.order_sender import OrderSender
from labctl.gui.plot.underlays import Underlays
from labctl.live.feeds import CLOCK, DisplayFeed, Remark, SourceFeed
from labctl.live.player import Player
from labctl.live.record_feed import RecordFeed
from labctl.record.database import is_run
from labctl.record.reader import Record
from labctl.record.status import ENDED, read_status
from labctl.units import System

if TYPE_CHECKING:
    from labctl.readers.source import Source


class SourceChoice(NamedTuple):
    """A run or a data file, and how it is read. Each field but the path is the flag of that name."""

    path: Path
    x: str | None = None
    y: str | None = None
    x_unit: str | None = None
    y_unit: str | None = None
    y_file: Path | None = None
    despike: bool = False
    units: System | None = None
    specimen: Path | None = None

    def flags(self, *names: str) -> list[str]:
        given = ((f"--{name.replace('_', '-')}", getattr(self, name)) for name in names)
        return [flag if value is True else f"{flag}={value}" for flag, value in given if value]

    def evaluation_words(self) -> list[str]:
        """What follows `labctl analyze` or `labctl report`."""
        return [str(self.path), *self.flags(*self._fields[1:])]

    def beside(self, ending: str) -> Path:
        """A file next to the source, and named after it."""
        path = self.path.resolve()
        return path.with_name((path.name if path.is_dir() else path.stem) + ending)


class ColumnOption(NamedTuple):
    title: str
    #: What names it to `--x` or `--y`.
    flag: str
    has_unit: bool


class Columns(NamedTuple):
    all: list[ColumnOption]
    #: labctl's own choice of displacement and force, where it has one.
    chosen: tuple[str | None, str | None]


@dataclass
class Opened:
    """Live with an order sender, or a replay with a player."""

    feed: DisplayFeed
    driver: OrderSender | Player
    underlays: Underlays = field(default_factory=Underlays)
    #: One that this program started.
    engine: EngineProcess | None = None
    #: None for a run that is read as it was recorded.
    source: SourceChoice | None = None


def recorded_feed(run: Path, x: str | None, y: str | None, system: System | None) -> RecordFeed:
    """A run to replay. Only the plotted channels are read at once, and none is held whole in memory."""
    with Record(run) as record:
        gaps = Counter(str(event.data.get("instrument")) for event in record.events() if event.kind == "gap")
    notes = (Remark("warning", f"{name}: {n} gap{'s' * (n > 1)} in its readings") for name, n in gaps.items())
    return RecordFeed(run, x, y, system, tuple(notes))


def source_feed(source: "Source", system: System | None, as_recorded: bool = True) -> DisplayFeed:
    """A run is read as the live view reads it, with its cycles, load points and limits."""
    if source.run is not None and as_recorded:
        with Record(source.run) as record:
            own = {source.x.name, source.y.name} <= {CLOCK, *record.channels}
        if own:
            notes = tuple(Remark("warning", text) for text in source.warnings)
            return RecordFeed(source.run, source.x.name, source.y.name, system, notes)
    return SourceFeed(source, system, source.simulated)


def read_columns(path: Path) -> Columns:
    from labctl.cells import known_unit
    from labctl.readers import column_choice, read_table

    table = read_table(path)
    fields = [item for item in table.numeric if item.number]
    options = [
        ColumnOption(f"{item.number}: {item}", str(item.number), bool(known_unit(item.unit)))
        for item in fields
    ]
    with suppress(InputError):
        found = column_choice.choose_columns(table.fields, {"x": None, "y": None}, table.loop)
        return Columns(options, (str(found["x"][0].number), str(found["y"][0].number)))
    x, y = (column_choice.likeliest(fields, role) for role in ("x", "y"))
    return Columns(
        options, (str(x[0].number) if len(x) == 1 else None, str(y[0].number) if len(y) == 1 else None)
    )


def open_earlier(source: SourceChoice) -> DisplayFeed:
    from labctl.readers import open_source

    if is_run(source.path):
        return recorded_feed(source.path, None, None, None)
    found = open_source(source.path, x=source.x, y=source.y, x_unit=source.x_unit, y_unit=source.y_unit)
    return source_feed(found, None)


def open_path(source: SourceChoice) -> Opened:
    """A run in progress is shown live, and anything else is replayed."""
    path = source.path
    if is_run(path) and read_status(path)[0]["state"] not in ENDED:
        return Opened(RecordFeed(path), OrderSender(path))
    return Opened(open_earlier(source), Player(), source=source)


def attach(engine: EngineProcess) -> Opened:
    """As the operator of an engine that is up."""
    return Opened(RecordFeed(engine.folder), OrderSender(engine.folder, operator=True), engine=engine)


def read_specimen(path: Path) -> dict[str, float]:
    from labctl.specimen import load_specimen

    return load_specimen(path).figures()
