"""From a path to what the window shows. No Qt here."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from labctl.gui.controls.commander import Commander
from labctl.gui.controls.engines import Engine
from labctl.gui.plot.underlays import Underlays
from labctl.live.feeds import CLOCK, Feed, Note, SourceFeed
from labctl.live.player import Player
from labctl.live.record_feed import RecordFeed
from labctl.record.database import is_run
from labctl.record.reader import Record
from labctl.record.status import ENDED, read_status
from labctl.units import System

if TYPE_CHECKING:
    from labctl.readers.source import Source


@dataclass
class Opened:
    """Live with a commander, or a replay with a player."""

    feed: Feed
    driver: Commander | Player
    underlays: Underlays = field(default_factory=Underlays)
    #: One that this program started.
    engine: Engine | None = None


def recorded_feed(run: Path, x: str | None, y: str | None, system: System | None) -> RecordFeed:
    """A run to replay. Only the plotted channels are read at once, and none is held whole in memory."""
    with Record(run) as record:
        gaps = Counter(str(event.data.get("instrument")) for event in record.events() if event.kind == "gap")
    notes = (Note("warning", f"{name}: {n} gap{'s' * (n > 1)} in its readings") for name, n in gaps.items())
    return RecordFeed(run, x, y, system, tuple(notes))


def source_feed(source: "Source", system: System | None, as_recorded: bool = True) -> Feed:
    """A run is read as the live view reads it, with its cycles, load points and limits."""
    if source.run is not None and as_recorded:
        with Record(source.run) as record:
            own = {source.x.name, source.y.name} <= {CLOCK, *record.channels}
        if own:
            notes = tuple(Note("warning", text) for text in source.warnings)
            return RecordFeed(source.run, source.x.name, source.y.name, system, notes)
    return SourceFeed(source, system, source.simulated)


def open_earlier(path: Path) -> Feed:
    from labctl.readers import open_source

    return recorded_feed(path, None, None, None) if is_run(path) else SourceFeed(open_source(path))


def open_path(path: Path) -> Opened:
    """A run in progress is shown live, and anything else is replayed."""
    if is_run(path) and read_status(path)[0]["state"] not in ENDED:
        return Opened(RecordFeed(path), Commander(path))
    return Opened(open_earlier(path), Player())


def attach(engine: Engine) -> Opened:
    """As the operator of an engine that is up."""
    return Opened(RecordFeed(engine.folder), Commander(engine.folder, operator=True), engine=engine)


def read_specimen(path: Path) -> dict[str, float]:
    from labctl.specimen import load_specimen

    return load_specimen(path).figures()
