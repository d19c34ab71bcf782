"""Runs a checked session for a person: the question, signals, the window's process and the exit status."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from labctl.cli.options import print_json, typed
from labctl.cli.terminal import Terminal, print_findings, summary
from labctl.engine.remote.actions import Order
from labctl.engine.run.tick_loop import TickLoop
from labctl.engine.start.preflight import Refusal
from labctl.engine.start.run_session import Ending, run_session
from labctl.engine.start.session import Session
from labctl.errors import InputError


@dataclass(frozen=True)
class Display:
    headless: bool = False
    #: Neither ask nor open a window: wait, ready, for a window that someone else opens.
    wait: bool = False
    screenshot: Path | None = None
    json: bool = False
    units: str | None = None
    #: Leave the window open at the end, though nobody was asked to start.
    linger: bool = False

    def wants_window(self) -> bool:
        """Checks, before anything is connected, that a window can be had."""
        if self.screenshot is not None:
            if self.screenshot.suffix.lower() != ".png" or not self.screenshot.resolve().parent.is_dir():
                raise InputError(f"--screenshot: {self.screenshot}: name a .png file in a folder that exists")
            return False
        from labctl.gui.display import check_window, has_display

        if self.headless or self.wait:
            return False
        if not has_display():
            print("There is no display, so this runs in the terminal.", file=sys.stderr)
            return False
        check_window()
        return True


def _on_ctrl_c(handler: Any) -> None:
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, handler)


def _confirm(session: Session, question: str) -> None:
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    answers: list[str] = []

    def listen() -> None:
        with suppress(OSError):
            answers.append(os.read(0, 1024).decode(errors="replace"))

    thread = threading.Thread(target=listen, daemon=True)
    thread.start()
    session.hardware.meanwhile(thread.is_alive)
    if "".join(answers).lower().split()[:1] not in (["y"], ["yes"]):
        raise InputError("\nNot started, and nothing has moved. To start with no question, add --unattended.")


def _view(folder: Path, display: Display, *more: str) -> "subprocess.Popen[bytes]":
    units = ["--units", display.units] if display.units else []
    # In a session or group of its own, the window is spared the Ctrl-C that is meant for the engine.
    apart = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    return subprocess.Popen(
        [sys.executable, "-m", "labctl", "view", str(folder.resolve()), *units, *more],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        start_new_session=True,
        creationflags=apart,
    )


def _watch_window(window: "subprocess.Popen[bytes]", loop: TickLoop) -> None:
    """The server notices a window that had attached. This covers one that dies before it does."""
    window.wait()
    time.sleep(0.1)
    action = {"ready": "stop", "running": "away"}.get(loop.status.get("state", ""))
    if action:
        loop.inbox.put(Order(action, source="window"))


def _ask_to_start(session: Session) -> None:
    """Raises `InputError` unless the operator answers yes."""
    question = "Start the simulation?" if session.request.options.sim else "Start?"
    question += " The actuator will move."
    if not session.cameras_confirmed:
        question += " The cameras will run the commands that are shown above."
    try:
        _confirm(session, question)
    except KeyboardInterrupt:
        raise InputError("\nNot started, and nothing has moved.") from None
    session.cameras_confirmed = True


def _open(open_it: Callable[[], Session], out: TextIO) -> Session:
    try:
        return open_it()
    except Refusal as refusal:
        print_findings([finding for finding in refusal.findings if finding.level != "refusal"], out)
        raise
    except KeyboardInterrupt:
        raise InputError("Interrupted, and nothing has moved.") from None


def launch(
    open_it: Callable[[], Session], display: Display, after: Callable[[Path], None] | None = None
) -> int:
    """Check, ask, run, and give the exit status. `after` is called once the record is closed."""
    out = sys.stderr if display.json else sys.stdout
    windowed = display.wants_window()
    window: subprocess.Popen[bytes] | None = None

    @contextmanager
    def terminal_and_window(loop: TickLoop) -> Iterator[None]:
        nonlocal window
        with Terminal(loop, out):
            if windowed:
                window = _view(loop.folder, display, "--operator")
                threading.Thread(target=_watch_window, args=(window, loop), daemon=True).start()
            yield

    try:
        with _open(open_it, out) as session:
            print_findings(session.findings, out)
            attended = not session.request.unattended
            started_from_window = attended and (windowed or display.wait)
            if attended and session.request.protocol is not None and not started_from_window:
                _ask_to_start(session)
            # From here to the exit, a Ctrl-C that the engine does not take must not break in either.
            _on_ctrl_c(signal.SIG_IGN)
            ending = run_session(session, wait=started_from_window, shown_by=terminal_and_window)
        code = _conclude(session.folder, ending, display)
        with suppress(KeyboardInterrupt):
            if after:
                after(session.folder)
            if display.screenshot:
                _save_screenshot(session.folder, display)
            if window and window.poll() is None and (attended or display.linger):
                print("Close the window to leave.", file=sys.stderr)
                _on_ctrl_c(signal.default_int_handler)
                window.wait()
    finally:
        if window and window.poll() is None:
            window.terminate()
            window.wait()
    return code


def _save_screenshot(folder: Path, display: Display) -> None:
    if _view(folder, display, "--screenshot", str(display.screenshot)).wait() != 0:
        print(
            f"{display.screenshot}: the picture could not be drawn. The record is not affected.",
            file=sys.stderr,
        )


def _conclude(folder: Path, ending: Ending, display: Display) -> int:
    status, lost = ending
    finished = status["state"] == "finished" and not lost
    with suppress(OSError):  # the terminal may be long gone
        if display.json:
            print_json({key: status.get(key) for key in ("state", "time", "reason", "cycle", "load_point")})
        elif finished:
            print(f"Finished at {summary(status)}. The record is in {folder}.")
        if lost:
            print(f"{folder}: {lost}", file=sys.stderr)
        if status["state"] != "finished":
            print(
                f"Ended early at {summary(status | {'remaining': None})}: {status['reason']}", file=sys.stderr
            )
            print(
                f"The command stays where it is. To continue: labctl resume {typed(folder)}", file=sys.stderr
            )
    return 0 if finished else 3
