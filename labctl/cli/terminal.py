"""A run in the terminal: preflight's findings, the question, a progress bar, and keys."""

import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Self, TextIO

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from labctl import units
from labctl.engine.remote.actions import ACTIONS, Order, Reply
from labctl.engine.run.tick_loop import TickLoop
from labctl.engine.start.preflight import Finding
from labctl.record.status import Status

_MARKS = {"ok": ("ok", "green"), "warning": ("WARNING", "yellow"), "refusal": ("REFUSED", "bold red")}
_SHOWN = {"state": "bold", "trip": "bold red", "warning": "yellow", "bad_reading": "yellow", "gap": "yellow"}
_SHOWN |= dict.fromkeys(("yield", "step", "amendment", "resume", "note", "peak", "answer"), "")
_KEYS = {" ": "hold", "h": "hold", "c": "continue", "u": "unload", "q": "stop", "s": "scan"}
_HELP = "space hold   c continue   u unload   s scan   n note   q stop"


def print_findings(findings: Iterable[Finding], stream: TextIO) -> None:
    console = Console(file=stream, highlight=False)
    for finding in findings:
        mark, style = _MARKS[finding.level]
        text = finding.text.replace("\n", "\n" + " " * 21)
        console.print(Text.assemble((f"{mark:<9}", style), f"{finding.topic:<12}{text}"), soft_wrap=True)


def summary(status: Status) -> str:
    """Where a test is, in one line."""
    cycles = f" of {status['cycles']}" if status.get("cycles") else ""
    parts = [f"cycle {status.get('cycle', 0)}{cycles}", f"load point {status.get('load_point', 0)}"]
    if status.get("remaining"):
        parts.append(f"{units.duration(status['remaining'] or 0.0)} left")
    return ", ".join(parts)


@contextmanager
def _single_keys() -> Iterator[None]:
    if sys.platform == "win32":
        yield
    else:
        import termios
        import tty

        before = termios.tcgetattr(0)
        tty.setcbreak(0)
        try:
            yield
        finally:
            with suppress(termios.error):
                termios.tcsetattr(0, termios.TCSANOW, before)


def _read_keys(timeout: float) -> str | None:
    """What was typed within `timeout`; None if the terminal has gone."""
    if sys.platform == "win32":
        import msvcrt

        time.sleep(0 if msvcrt.kbhit() else timeout)
        key = msvcrt.getwch() if msvcrt.kbhit() else ""
        if key in ("\x00", "\xe0"):  # an arrow or function key, whose second half looks like a letter
            msvcrt.getwch()
            return ""
        return key
    else:
        import select

        try:
            return (
                (os.read(0, 1024).decode(errors="ignore") or None)
                if select.select([0], [], [], timeout)[0]
                else ""
            )
        except OSError:
            return None


def _has_keyboard() -> bool:
    """A background job that touched the terminal would be suspended, engine and all."""
    with suppress(OSError, ValueError, AttributeError):
        return sys.stdin.isatty() and (sys.platform == "win32" or os.tcgetpgrp(0) == os.getpgrp())
    return False


class Terminal:
    """Draws from a thread of its own and reads keys from another, so a stuck terminal stalls nothing."""

    def __init__(self, loop: TickLoop, stream: TextIO) -> None:
        self._loop, self._console = loop, Console(file=stream, highlight=False)
        self._done = threading.Event()
        self._keyboard = _has_keyboard()
        self._asking, self._typed = "", ""
        self._threads = [threading.Thread(target=self._draw, daemon=True)]
        if self._keyboard:
            self._threads.append(threading.Thread(target=self._listen, daemon=True))

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        for thread in self._threads:
            thread.join(2)

    def _send(self, action: str, argument: str = "") -> None:
        def answer(reply: Reply) -> None:
            if not reply.ok:
                self._loop.news.append(("answer", reply.message))

        self._loop.inbox.put(Order(action, argument, "terminal", answer))

    def _listen(self) -> None:
        with _single_keys():
            while not self._done.is_set():
                keys = _read_keys(0.02)
                if keys is None:
                    self._send("away")
                    return
                for key in keys:
                    self._press(key)

    def _press(self, key: str) -> None:
        asking, self._asking = self._asking, ""
        if asking == "note":
            if key in "\r\n":
                self._send("note", self._typed)
            elif key != "\x1b":
                self._asking, self._typed = asking, self._typed[:-1] if key in "\b\x7f" else self._typed + key
        elif asking and key.lower() == "y":
            self._send(asking)
        elif key.lower() == "n" and not asking:
            self._asking, self._typed = "note", ""
        elif key.lower() in _KEYS:
            action = _KEYS[key.lower()]
            if ACTIONS[action].starts_motion or action == "stop":
                self._asking = action
            else:
                self._send(action)

    def _panel(self) -> Table:
        status, hardware = self._loop.status, self._loop.hardware
        axis = next(iter(hardware.rig.axes.values()), None)
        names = [
            n
            for n in ((axis.displacement, axis.force) if axis else hardware.values.copy())
            if n in hardware.values
        ]
        line = Table.grid(padding=(0, 2))
        line.add_row(
            Text(
                status.get("state", "").upper(),
                "bold green" if status.get("state") == "running" else "bold yellow",
            ),
            ProgressBar(1.0, status.get("progress", 0.0), width=24),
            Text(f"{status.get('progress', 0.0):.0%}  {summary(status)}"),
        )
        panel = Table.grid()
        panel.add_row(line)
        readings = "   ".join(
            f"{name} {hardware.show(hardware.values[name], name)}" for name in names[:2] if name
        )
        panel.add_row(Text(f"{readings}   {status.get('activity', '')}".strip()))
        if status.get("state") != "running":
            panel.add_row(
                Text(f"{status.get('reason', '')}. {status.get('advice', '')}".strip(". "), "yellow")
            )
        if self._asking == "note":
            panel.add_row(Text(f"Note (Enter saves it, Ctrl-C holds the test): {self._typed}", "bold"))
        elif self._asking:
            question = f"{self._asking.capitalize()}? Press y to confirm."
            panel.add_row(Text.assemble((question, "bold"), f" {ACTIONS[self._asking].about}"))
        elif self._keyboard:
            panel.add_row(Text(_HELP, "dim"))
        return panel

    def _print_news(self) -> None:
        news = self._loop.news
        while news:
            kind, text = news.popleft()
            if kind in _SHOWN:
                label = (
                    f"{kind.replace('_', ' ')}: "
                    if kind in ("trip", "warning", "bad_reading", "note")
                    else ""
                )
                self._console.print(Text(label + text, _SHOWN[kind]), soft_wrap=True)

    def _draw(self) -> None:
        with suppress(OSError, SystemExit):  # a closed terminal or pipe ends the drawing, and only that
            if self._console.is_terminal:
                with Live(console=self._console, auto_refresh=False, transient=True) as live:
                    while not self._done.wait(0.2):
                        self._print_news()
                        live.update(self._panel(), refresh=True)
            else:
                shown = 0
                while not self._done.wait(0.2):
                    self._print_news()
                    status = self._loop.status
                    if (tenths := int(10 * status.get("progress", 0.0))) != shown:
                        shown = tenths
                        self._console.print(Text(f"[{'#' * tenths:<10}] {10 * tenths}%  {summary(status)}"))
            self._print_news()
