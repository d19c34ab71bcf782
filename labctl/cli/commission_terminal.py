"""What the commissioning commands share in the terminal: questions and tables."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from labctl.errors import InputError

if TYPE_CHECKING:
    from rich.table import Table

MAX_LINE = 1000
_STYLES = {"ok": "green", "stuck": "yellow", "drifting": "yellow", "adjust": "yellow", "noisy": "yellow"}


def say(text: str) -> None:
    """Standard output is kept for the result."""
    print(text, file=sys.stderr, flush=True)


def _read_line() -> str | None:
    # Unbuffered: a thread that waits inside sys.stdin would hold its lock as Python exits.
    line = b""
    with suppress(OSError):
        while len(line) < MAX_LINE and not line.endswith(b"\n") and (byte := os.read(0, 1)):
            line += byte
    return line.decode(errors="replace").lstrip("\ufeff").strip() if line else None


def _discard_typed() -> None:
    """An Enter that was pressed twice must not answer the next question."""
    if not os.isatty(0):
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error):
            termios.tcflush(0, termios.TCIFLUSH)


def ask(question: str, meanwhile: Callable[[Callable[[], bool]], None]) -> str | None:
    """The operator's answer; None at the end of input. The instruments are read meanwhile."""
    _discard_typed()
    print(f"{question} ", end="", file=sys.stderr, flush=True)
    answers: list[str | None] = []
    thread = threading.Thread(target=lambda: answers.append(_read_line()), daemon=True)
    thread.start()
    meanwhile(thread.is_alive)
    if answers[0] is None or not os.isatty(0):
        say("")
    return answers[0]


@contextmanager
def interruptible(what: str) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise InputError(f"\nInterrupted; {what}.") from None


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], right: Sequence[int] = ()) -> "Table":
    """A column headed `state` is coloured. Cells are never read as markup."""
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=None, pad_edge=False)
    for index, header in enumerate(headers):
        last = index == len(headers) - 1
        grid.add_column(
            Text(header), justify="right" if index in right else "left", no_wrap=not last, overflow="fold"
        )
    for row in rows:
        grid.add_row(
            *(
                Text(
                    cell, _STYLES.get(cell.partition(":")[0].lower(), "bold red") if header == "state" else ""
                )
                for header, cell in zip(headers, row, strict=True)
            )
        )
    return grid


def print_table(grid: "Table") -> None:
    from rich.console import Console

    console = Console(width=None if sys.stdout.isatty() else 400)
    with console.capture() as captured:
        console.print(grid)
    if console.legacy_windows:
        console.print(grid)
    else:
        print("\n".join(line.rstrip() for line in captured.get().splitlines()))
