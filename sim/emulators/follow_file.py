"""Software that writes the rig's columns as MTS 793 does: a titled block each time that a buffer fills."""

from collections.abc import Sequence

from labctl import units
from labctl.rig.model import InstrumentSpec

from .base import Device, stated_unit
from .interface import Reply, Terminals

ROW_PERIOD, BUFFER_ROWS = 0.1, 5
#: So many bytes at the file's end are kept. A reader that asks for older ones finds blank lines.
KEPT = 4_000_000


class FileWriterEmulator(Device):
    def __init__(self, spec: InstrumentSpec, terminals: Terminals) -> None:
        super().__init__(spec, terminals, serial=False)
        self.transport = "file"
        self._ports = [item.port for item in spec.inputs]
        stated = [stated_unit(item) for item in spec.inputs]
        self._factors = [units.unit(unit).factor for unit in stated]
        self._headings = "\t".join(["Time", *self._ports]) + "\r\n" + "\t".join(["s", *stated]) + "\r\n"
        self._buffer: list[str] = []
        self.restart(0.0)
        self.next_due = 0.0

    def restart(self, now: float) -> None:
        super().restart(now)
        self._file = bytearray(b"MTS793|MPT|ENU|1|2|.|/|:|1|0|0|A\r\n")
        self._forgotten = 0

    def contents(self, offset: int, count: int) -> bytes:
        blank = min(max(self._forgotten - offset, 0), count)
        start = max(offset - self._forgotten, 0)
        return b"\n" * blank + bytes(self._file[start : start + count - blank])

    def receive(self, data: bytes, now: float) -> Sequence[Reply]:
        replies = []
        for line in self._lines(data, b"\n"):
            words = line.split()
            if len(words) != 2 or not all(word.isdigit() for word in words):
                continue
            offset, count = map(int, words)
            part = self.contents(offset, count)
            replies.append((now, b"%d %d\n%s" % (self._forgotten + len(self._file), len(part), part)))
        return replies

    def advance(self, now: float) -> Sequence[Reply]:
        if now < self.next_due:
            return ()
        self.next_due = max(self.next_due + ROW_PERIOD, now + ROW_PERIOD / 2)
        values = (
            self._terminals.sense(p) / factor for p, factor in zip(self._ports, self._factors, strict=True)
        )
        self._buffer.append("\t".join([f"{now:.4f}", *(f"{value:.7g}" for value in values)]) + "\r\n")
        if len(self._buffer) == BUFFER_ROWS:
            title = f"\r\nData Acquisition\t\t\tTime:\t{now:.4f}\ts\r\n"
            self._file += (title + self._headings + "".join(self._buffer)).encode()
            self._buffer.clear()
        if len(self._file) > 2 * KEPT:
            del self._file[:KEPT]
            self._forgotten += KEPT
        return ()
