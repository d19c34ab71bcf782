"""The overview of a labctl run. It goes on from the run's summary, where there is one."""

from pathlib import Path

from labctl.live.backlog import Backlog
from labctl.live.follower import in_background
from labctl.live.overview import AxisCounter, Findings, Overview
from labctl.live.quantities import ShownQuantity
from labctl.live.rows import RowReader
from labctl.record.reader import Record
from labctl.summary.loops import ChannelPair, Piece, channels_by_stream, loops_of
from labctl.summary.stored import Summary


class RecordOverview(Overview):
    def __init__(self, run: Path, backlog: Backlog) -> None:
        super().__init__()
        self._backlog = backlog
        self._record, self._whole = Record(run), False
        self.findings = Findings()
        #: Whether the orbit is to have every row. Any thread may set it.
        self.wants_detail = False

    def close(self) -> None:
        super().close()
        self._record.close()

    def _restart(self) -> None:
        record = self._record
        self._revision, self._tail = record.revision(), record.tail()
        summary = Summary.read(record, "bins", "cycles")
        groups, loops = channels_by_stream(record), loops_of(record)
        pairs = [ChannelPair.of(record, x, y) for x, y in loops if y]
        self._begin(
            list(groups.values()),
            [summary.trend(stream, len(names)) for stream, names in groups.items()],
            [AxisCounter(pair, summary.tracker(number)) for number, pair in enumerate(pairs)],
        )
        for piece in summary.overlap(self._tail):
            self._take(piece, counted=True)
        self._orbit: RowReader | None = None
        if len(loops) > 1:
            self._orbit = RowReader(record, self._backlog, [ShownQuantity(x, "") for x, _ in loops[:2]])
            self._orbit.finds_cycles = False
        self._pieces = iter(self._tail) if summary.parts else self._backlog.pieces(record, self._tail)
        self._next_piece: Piece | None = next(self._pieces, None)

    def poll(self) -> bool:
        if self._record.follow_moves() or not self._whole or self._record.revision() != self._revision:
            self._restart()
        self._whole = False  # a piece that fails half way is never skipped
        loading = self._orbit is not None and self._orbit.load()
        if (piece := self._next_piece) is not None:
            loading = True
            # SQLite reads without Python's lock, so a second core can work on this piece meanwhile.
            taken = in_background(lambda: self._take(piece))
            try:
                self._next_piece = next(self._pieces, None)
            finally:
                taken.result()
        elif not loading:
            loading = self._follow_record()
        self._whole = True
        return loading

    def _follow_record(self) -> bool:
        """True while the orbit's detail is being read."""
        for piece in self._tail:
            self._take(piece)
        if self._orbit is None:
            self._publish()
            return False
        if self.wants_detail:
            self._orbit = self._orbit.with_detail()
        self._orbit.follow()
        self._publish(self._orbit.history)
        return self.wants_detail and self._orbit.left_out > 0
