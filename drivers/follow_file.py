"""`follow-file`: records a text file that other software is still writing.

Rows reach such a file late and in bursts, so its channels may never control or guard. The file is only read,
and is not kept open between reads.
"""

import codecs
import math
import re
from collections.abc import Sequence
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from labctl.errors import InputError, InstrumentError, quoted, suggest
from labctl.files import decode
from labctl.rig.connections.instrument_clock import InstrumentClock
from labctl.rig.connections.links import open_link
from labctl.rig.interfaces import Block, Link, LinkSpec, Setup, Sweep
from labctl.schema import Duration, Positive
from labctl.schema import Settings as BaseSettings

from .averaging import Array
from .growing_table import FileRow, GrowingTable
from .wire import NO_HARDWARE, WireDriver, locate, required_address, shown, unit_factor

#: The most bytes that are taken at once, and that a line may have.
PIECE, MAX_LINE = 250_000, 200_000
#: Of what a long file holds already, only its first piece and so many bytes at its end are looked at.
TAIL = 2_000_000
#: So many bytes before the place reached are read again, to see that it is still the same file.
OVERLAP = 256
#: Seconds by which the newest row may be behind labctl's clock. MTS's cyclic acquisition lags by up to 30 s.
MAX_LAG = 60.0


class FollowSettings(BaseSettings):
    timeout: Annotated[Duration, Positive] = Field(
        60.0, description="how long the file may go without a new row, before labctl warns"
    )


class _Lines:
    """Whole lines of text from a file's bytes. A cut number still parses, so a line needs its ending."""

    def __init__(self) -> None:
        self._wide: str | None = None
        self._started = False
        self._rest = b""

    def skip(self) -> None:
        """Bytes have been passed over."""
        self._rest = b""

    def feed(self, data: bytes) -> list[str]:
        data = self._rest + data
        if not self._started and len(data) >= 2:
            self._started = True
            if data.startswith(codecs.BOM_UTF16_LE) or data[1] == 0:
                self._wide = "utf-16-le"
            elif data.startswith(codecs.BOM_UTF16_BE) or data[0] == 0:
                self._wide = "utf-16-be"
        if self._wide:
            codes = np.frombuffer(data, "<u2" if self._wide == "utf-16-le" else ">u2", len(data) // 2)
            endings = np.flatnonzero((codes == 10) | (codes == 13))
            end = 2 * int(endings[-1]) + 2 if len(endings) else 0
        else:
            end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1 if self._started else 0
        whole, self._rest = data[:end], data[end:]
        if len(self._rest) > MAX_LINE:
            self._rest = b""
            raise InstrumentError(f"it has a line of over {MAX_LINE} bytes; is it a text file?")
        text = whole.decode(self._wide, "replace") if self._wide else decode(whole.replace(b"\0", b""))
        return re.split(r"[\r\n]+", text.lstrip("\ufeff"))[:-1]


def _fetch(link: Link, offset: int, count: int) -> tuple[int, bytes]:
    """The file's size, which is -1 while there is none, and up to `count` bytes from `offset`."""
    link.write(b"%d %d\n" % (offset, count))
    head = link.read_until(b"\n", 1.0)
    match = re.fullmatch(rb"(-1|[0-9]{1,18}) ([0-9]{1,9})\n", head)
    if not match:
        raise InstrumentError(f"reading it gave {shown(head)}")
    return int(match[1]), link.read(int(match[2]), 1.0)


class FollowFile(WireDriver):
    """`address` is the file, relative to the rig file. A port is the name of a column."""

    Settings: ClassVar[type[BaseSettings]] = FollowSettings
    verified: ClassVar[str] = (
        "The layouts in MTS's and Campbell's manuals; an emulated writer. It has not followed a file while "
        f"a vendor's program wrote it, and on Windows that program may not let others read. {NO_HARDWARE}"
    )
    default_period: ClassVar[float | None] = 0.1
    buffered: ClassVar[bool] = True
    clocked: ClassVar[bool] = True
    record_only: ClassVar[bool] = True
    address_is_file: ClassVar[bool] = True
    names_its_ports: ClassVar[bool] = True
    gives: ClassVar[tuple[str, ...]] = ("value",)

    @staticmethod
    def stated_units(address: str, ports: Sequence[str]) -> dict[str, str]:
        """The units that the file's headings give these columns, as far as it has been written."""
        table = GrowingTable(ports)
        with suppress(InstrumentError), closing(open_link(LinkSpec("file", address))) as link:
            for line in _Lines().feed(_fetch(link, 0, PIECE // 2)[1]):
                if table.feed(line) and len(table.units) == len(ports):
                    break
        return table.units

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, LinkSpec("file", required_address(setup, "specimen.dat")))
        if setup.period is None:
            raise InputError("scan: a file cannot be asked for a row at a load point; leave scan out")
        self._ports = list(locate((item.port for item in setup.inputs), str.casefold))
        #: Seconds of silence after which its readings count as stale.
        self.stale_after: float = setup.settings.timeout
        self._opened = False
        self._factors: dict[tuple[int, str], float | str] = {}
        self._told: set[str] = set()
        self._last_time = -math.inf
        self._begin_file()

    def _begin_file(self) -> None:
        self._table = GrowingTable(self._ports)
        self._lines = _Lines()
        self._offset = 0
        self._overlap = b""
        self._tie: InstrumentClock | None = None
        self._own_time = -math.inf

    def _start(self) -> str:
        if not self._opened:
            self._begin_file()
            self._last_time = self._polled = self._clock.now()
            self._pass_over_old_rows()
            self._check_columns()
            self._opened = True
        else:
            self._require_file(_fetch(self._link, 0, 0)[0])
        return f"the file {Path(self._spec.address).name}"

    def _pass_over_old_rows(self) -> None:
        """They are not fresh, but their headings say what the next rows hold."""
        size = _fetch(self._link, 0, 0)[0]
        if size < 0:
            self._setup.warn(f"{self._spec.address} does not exist yet; labctl will read it when it appears")
        while self._offset < size:
            before = self._offset
            for line in self._next_lines(size - self._offset):
                self._table.feed(line)
            if self._offset <= before:
                return
            if size - self._offset > TAIL:
                self._offset = (size - TAIL) // 2 * 2
                self._overlap = b""
                self._lines.skip()
                for line in self._next_lines(PIECE)[1:]:
                    self._table.feed(line)

    def _check_columns(self) -> None:
        table = self._table
        for item in self._setup.inputs if table.has_numbers else ():
            if item.port not in table.units:
                raise InstrumentError(self._lacks(item.port))
            unit_factor(item, table.units[item.port])

    def _lacks(self, port: str) -> str:
        return f"the file has no column {quoted(port)}; {suggest(port, self._table.names)}"

    def _require_file(self, size: int) -> None:
        if size < 0 and self._offset:
            raise InstrumentError(f"{self._spec.address} is gone")

    def _next_lines(self, most: int) -> list[str]:
        known = len(self._overlap)
        size, data = _fetch(self._link, self._offset - known, known + min(most, PIECE))
        self._require_file(size)
        if not data.startswith(self._overlap):
            self._setup.warn("the file was replaced or cut short, so it is read from its start again")
            self._begin_file()
            return self._next_lines(most)
        new = data[known:]
        if new.endswith(bytes(4)):  # room that the writer has reserved, and will fill later
            new = new.rstrip(b"\0")
        self._offset += len(new)
        self._overlap = (self._overlap + new)[-OVERLAP:]
        return self._lines.feed(new)

    def read(self) -> Sequence[Sweep]:
        rows: list[FileRow] = []
        for _ in range(TAIL // PIECE):
            before = self._offset
            rows += filter(None, map(self._table.feed, self._next_lines(PIECE)))
            if self._offset - before < PIECE:
                break
        now = self._clock.now()
        since, self._polled = self._polled, now
        for port in self._ports if self._table.has_numbers else ():
            if port not in self._table.units:
                self._warn_once(port, f"so far, {self._lacks(port)}")
        if not rows:
            return ()
        values = np.full((len(rows), len(self._ports)), np.nan)
        problems = {}
        for at, row in enumerate(rows):
            for column, (value, unit) in enumerate(row.cells):
                factor = value if isinstance(value, str) else self._factor(column, unit)
                if isinstance(factor, str):
                    problems[column] = factor
                else:
                    values[at, column] = float(value) * factor
        times = self._times([row.time for row in rows], since, now)
        self._last_time = float(times[-1])
        return Block(times, values, problems or None)

    def _factor(self, column: int, unit: str) -> float | str:
        if (column, unit) not in self._factors:
            try:
                self._factors[column, unit] = unit_factor(self._setup.inputs[column], unit)
            except InstrumentError as error:
                self._factors[column, unit] = str(error)
        return self._factors[column, unit]

    def _times(self, own: list[float | None], since: float, now: float) -> Array:
        stated = [time for time in own if time is not None]
        evenly = np.linspace(max(since, self._last_time), now, len(own) + 1)[1:]
        if len(stated) < len(own):
            self._warn_once("no time", "rows with no time are timed by their arrival")
            self._tie = None
            return evenly
        if stated[0] < self._own_time or any(later < earlier for earlier, later in pairwise(stated)):
            self._warn_once("backward", "the file's time went back, so it was tied to labctl's clock again")
            self._tie = None
        steps = np.maximum(np.diff(stated, prepend=stated[0]), 0.0)
        if self._tie is None or self._tie.delay(stated[-1], now) > MAX_LAG:
            self._tie = InstrumentClock(self._last_time)
        self._own_time = stated[-1]
        rising = np.cumsum(steps)
        return self._tie.place(rising - rising[-1] + stated[-1], now)

    def _warn_once(self, key: str, text: str) -> None:
        if key not in self._told:
            self._told.add(key)
            self._setup.warn(text)
