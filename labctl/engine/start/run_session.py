"""The one place where a run starts: a test, a resume, a monitor, a rehearsal, or `labctl jog`."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from typing import NamedTuple

from labctl.engine.remote.actions import Order
from labctl.engine.remote.server import Server
from labctl.engine.remote.signals import signals_as_orders
from labctl.engine.run.tick_loop import Task, TickLoop
from labctl.engine.start.session import Session
from labctl.record.status import Status


class Ending(NamedTuple):
    status: Status
    #: What could not be written to the record. Empty if the record is whole.
    lost: str


def run_session(
    session: Session,
    *,
    wait: bool = False,
    shown_by: Callable[[TickLoop], AbstractContextManager[object]] | None = None,
    script: Sequence[tuple[float, Order]] | None = None,
    pilot: Callable[[Task], Task] | None = None,
) -> Ending:
    """Make the record, run until the run ends, and disconnect the rig.

    By default the test starts at once, and takes orders from signals, `labctl ctl` and windows.

    - `wait`: the test stays in the state `ready` until the operator starts it.
    - `shown_by`: is open while the run goes on. The terminal and the window use it.
    - `script`: orders with their times, for a rehearsal. No other orders are taken.
    - `pilot`: wraps the test, and gives it orders in place of an operator. Signals go to the pilot.
    """
    with ExitStack() as signals, session, ExitStack() as beside:
        loop, task = session.start()
        if script is not None:
            loop.script = deque([(-math.inf, Order("continue")), *script])
        else:
            # These outlast the rig's connection, so that no signal can interrupt its closing.
            signals.enter_context(signals_as_orders(loop.inbox))
            if pilot is not None:
                task = pilot(task)
            else:
                _begin_or_wait(session, loop, wait)
                beside.enter_context(Server(session.folder, loop.inbox))
        if shown_by is not None:
            beside.enter_context(shown_by(loop))
        return Ending(loop.run(task), loop.lost)


def _begin_or_wait(session: Session, loop: TickLoop, wait: bool) -> None:
    if session.request.protocol is None:  # a monitor is already running
        return
    if wait:
        for feed in session.hardware.acquisition.feeds.values():
            feed.worker.ask_for_scan()  # so that the window can show every channel before the start
    else:
        loop.begin(session.request.unattended)
