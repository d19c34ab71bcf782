"""The control loop: read, obey, act and record, once a tick. What it acts on is a `Task`."""

import gc
import logging
import math
import sys
import time
from collections import deque
from collections.abc import Mapping, Sequence
from queue import SimpleQueue
from typing import Any, Protocol

from labctl.clock import VirtualClock, punctual_sleep
from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.hardware.feed import Feed
from labctl.engine.remote.actions import ACTIONS, OWN_ACTIONS, Order, Reply, no_such_action, why_not
from labctl.engine.run.photography import Photography
from labctl.errors import InputError, InstrumentError, quoted
from labctl.photos.cameras import PhotoMoment
from labctl.record.recorder import BLOCK_INTERVAL, INTERVAL, Recorder
from labctl.record.status import ENDED, Event, Status
from labctl.record.store import Store
from labctl.summary.writer import SummaryWriter

MAX_NOTE = 10_000
#: Seconds after which an order that starts motion has lapsed.
EXPIRY = 5.0
ORDERS_PER_TICK = 20
#: Seconds for which another thread may keep a due tick waiting. Python's own 5 ms is too long.
SWITCH_INTERVAL = 0.0002
#: New objects between two collections of garbage. Few, so that each collection is short.
GARBAGE_THRESHOLD = 700


class Task(Protocol):
    """A test, or a monitor."""

    @property
    def state(self) -> str: ...

    @property
    def cycle(self) -> int: ...

    @property
    def load_point(self) -> int: ...

    def obey(self, order: Order) -> str | None:
        """Carry out an order and say so; None if it will answer later. Refuses with `InputError`."""

    def tick(self, now: float, elapsed: float) -> Sequence[float]:
        """Act on fresh readings, and give the commands to record."""

    def status(self) -> Status: ...

    def save(self) -> None:
        """Put whatever a resume needs into the open batch."""

    def close(self) -> None:
        """The run is over. Answer every order that is still pending."""


class TickLoop:
    """Owns the clock's pace, the queue of orders with their answers, and the commits to the record."""

    def __init__(
        self, hardware: ConnectedRig, store: Store, earlier: Sequence[Event], cameras_confirmed: bool
    ) -> None:
        """`earlier` is the log of a run that is being resumed."""
        self.hardware, self.clock, self.folder = hardware, hardware.clock, store.folder
        self._virtual = isinstance(hardware.clock, VirtualClock)
        sim = hardware.sim
        self.recorder = Recorder(
            store,
            not self._virtual,
            lambda: sim is not None and sim.disk_full,
            SummaryWriter(store, real_time=not self._virtual),
        )
        #: The one queue of orders. A signal handler may safely put to it.
        self.inbox: SimpleQueue[Order] = SimpleQueue()
        #: Orders to give at set times, in order. When they run out on hold, the run is stopped.
        self.script: deque[tuple[float, Order]] | None = None
        #: The status at the last commit, and the text of recent events, for the terminal.
        self.status = Status()
        self.news: deque[tuple[str, str]] = deque(maxlen=1000)
        #: What the recorder could not write by the end.
        self.lost = ""
        self.now = self.clock.now()
        self.ticks = self.late_ticks = 0
        self._urgent, self._failure = False, ""
        self._answers: deque[tuple[int, float, Order, Reply]] = deque()
        hardware.log.write_to(store.folder)
        hardware.acquisition.attach(self.recorder.add, self.recorder.add_block, self.note, self._identify)
        self.photography = Photography(hardware, store.folder, self.note, earlier, cameras_confirmed)
        self.cameras = self.photography.cameras

    def _identify(self, feed: Feed) -> None:
        self.recorder.batch.identity(self.now, feed.name, feed.worker.spec.driver, feed.identity)

    def note(self, kind: str, text: str, data: Mapping[str, Any], at: float | None = None) -> None:
        self.recorder.batch.event(self.now if at is None else at, kind, text, data)
        self.news.append((kind, text))

    def begin(self, unattended: bool) -> None:
        """Start at once. Should that be refused, an unattended run must not wait for ever."""

        def answer(reply: Reply) -> None:
            if not reply.ok:
                self.news.append(("answer", reply.message))
                self.inbox.put(Order("stop" if unattended else "hold", source="terminal"))

        self.inbox.put(Order("continue", source="terminal", answer=answer, given=math.inf))

    def commit_soon(self) -> int:
        """Commit at the end of this tick. It is on disk once `recorder.committed` reaches the result."""
        self._urgent = True
        return self.recorder.submitted + 1

    def answer(self, order: Order, reply: Reply) -> None:
        """Log an order, and answer it once its effect can be seen in the record."""
        shown = f"{order.action} {quoted(order.argument)}" if order.argument else order.action
        data = {"action": order.action, "argument": order.argument[:MAX_NOTE], "ok": reply.ok}
        if order.action not in ("note", "photo") or not reply.ok:
            outcome = "" if reply.ok else f": refused: {reply.message}"
            self.note("command", f"{shown[:200]} ({order.source}){outcome}", data | {"source": order.source})
        self._answers.append((self.commit_soon(), time.perf_counter() + 0.5, order, reply))

    def _obey(self, task: Task, order: Order) -> None:
        try:
            self._admit(task, order)
            if order.action in ("note", "photo"):
                message: str | None = self._annotate(task, order.action, order.argument)
            elif order.action == "cameras":
                message = self.photography.confirm()
            else:
                message = task.obey(order)
        except (InputError, InstrumentError) as error:
            self.answer(order, Reply(False, str(error)))
        except BaseException:
            self.answer(order, Reply(False, "labctl failed while it carried out this order"))
            raise
        else:
            if message is not None:
                self.answer(order, Reply(True, message))

    def _admit(self, task: Task, order: Order) -> None:
        """Refuse what the table of actions forbids."""
        action = ACTIONS.get(order.action) or OWN_ACTIONS.get(order.action)
        if action is None:
            raise InputError(no_such_action(order.action))
        if action.starts_motion and order.source != "script" and time.perf_counter() - order.given > EXPIRY:
            raise InputError(
                "the engine was stalled, and that order is now too old to start a move; give it again"
            )
        # Nothing is a reason to refuse a hold or a stop.
        if order.argument and not action.argument and order.action not in ("hold", "stop"):
            raise InputError(f"{order.action} takes no argument, and was given {quoted(order.argument)}")
        if reason := why_not(order.action, task.state, watching=not self.hardware.commanding):
            raise InputError(reason)

    def take_zeros(self) -> int:
        """Zero the channels as they read now, and record that. Gives their number."""
        self.hardware.acquisition.keep_newest_slow_sweeps()
        zeros = self.hardware.take_zeros({}, on_request=True)
        for name, raw in zeros.items():
            self.recorder.batch.zero(name, self.now + 1e-6, raw)
        self.note("zero", f"zeroed {len(zeros)} channels", {"channels": sorted(zeros)})
        return len(zeros)

    def _moment(self, task: Task) -> PhotoMoment:
        return self.photography.moment(self.now, task.load_point, task.cycle)

    def _annotate(self, task: Task, kind: str, text: str) -> str:
        if not text.strip() or len(text) > MAX_NOTE:
            raise InputError(f"a {kind} takes 1 to {MAX_NOTE} characters")
        if kind == "note":
            self.note("note", text, {})
            return "noted"
        file, _, caption = text.partition("\n")
        if (self.folder / file).resolve().parent != (self.folder / "photos").resolve():
            raise InputError(f"{quoted(file)} is not in the run's photos folder")
        place = self._moment(task)._asdict()
        self.note("photo", caption or file, {"file": file, "taken": place.pop("time"), **place})
        return f"attached as {file}"

    def _commit(self, task: Task, final: bool = False) -> None:
        acquisition, batch = self.hardware.acquisition, self.recorder.batch
        # After a bug the task's own status may be what fails, and the samples must still be written.
        own = (
            self.status | Status(state="crashed", reason=self._failure, advice="")
            if self._failure
            else task.status()
        )
        self.status = status = own | Status(
            time=self.now,
            wall=time.time(),
            instruments=acquisition.health(),
            dead=acquisition.dead(),
            warnings=[*own.get("warnings", ()), *self.photography.warnings(), *self.recorder.warnings()],
            offers=[*own.get("offers", ()), *self.photography.offers()],
            ticks=self.ticks,
            late_ticks=self.late_ticks,
        )
        batch.state("status", status)
        task.save()
        if self.hardware.sim:
            batch.state("simulation", self.hardware.sim.snapshot())
        self._urgent = False
        if final:
            self.lost = self.recorder.close(self.now)
        else:
            self.recorder.commit(self.now)

    def _send_answers(self, all_of_them: bool = False) -> None:
        answers = self._answers
        while answers and (
            all_of_them or answers[0][0] <= self.recorder.committed or answers[0][1] < time.perf_counter()
        ):
            _, _, order, reply = answers.popleft()
            order.answer(reply)

    def run(self, task: Task) -> Status:
        """Run until the task ends. However it ends, the command stays as it is and the record is closed."""
        threshold = gc.get_threshold()
        if not self._virtual:
            gc.freeze()  # a full collection over all that is imported would cost several ticks
            gc.set_threshold(GARBAGE_THRESHOLD)
        switching = sys.getswitchinterval()
        sys.setswitchinterval(SWITCH_INTERVAL)
        try:
            with punctual_sleep():
                self._run(task)
        except BaseException as error:
            self._failure = f"labctl failed: {error!r}"
            logging.getLogger(__name__).exception("the engine failed at %.3f s", self.now)
            self.note("state", f"crashed: {self._failure}", {"state": "crashed"})
            raise
        finally:
            sys.setswitchinterval(switching)
            task.close()
            self.cameras.close(self.now)
            while not self.inbox.empty():
                self.answer(self.inbox.get(), Reply(False, "the run has ended"))
            self._commit(task, final=True)
            self._send_answers(all_of_them=True)
            if not self._virtual:
                gc.set_threshold(*threshold)
                gc.unfreeze()
                gc.collect()  # Python does not count what was frozen, and might never look at it again
        return self.status

    def _run(self, task: Task) -> None:
        clock, hardware, inbox, recorder = self.clock, self.hardware, self.inbox, self.recorder
        period, sim, poll, wall = (
            1 / hardware.rig.control_rate,
            hardware.sim,
            hardware.acquisition.poll,
            time.perf_counter,
        )
        due = clock.now()
        acted, committed, checked, paced = math.inf, -math.inf, due, ""
        interval = INTERVAL - min(period, INTERVAL) / 4
        while task.state not in ENDED:
            if sim:
                sim.tick(task.cycle)
            self.now = now = round(clock.now() * 1e9) / 1e9
            if now - due > period / 2:
                missed = int((now - due) / period + 1e-6)  # these are counted, and never made up
                self.late_ticks += missed or 1
                due += missed * period
            poll(now)
            if self.script is not None:
                self._play(task, now)
            if not inbox.empty():
                for _ in range(min(inbox.qsize(), ORDERS_PER_TICK)):
                    self._obey(task, inbox.get())
            # Timed after the readings, which may have been slow, so that two commands never bunch up.
            acting = clock.now()
            commands = task.tick(now, acting - acted if acting > acted else 0.0)
            acted = acting
            if now >= self.cameras.next_poll:
                self.cameras.poll(self._moment(task), by_the_clock=task.state != "ready")
            recorder.add(0, now, commands)
            self.ticks += 1
            # A simulated full disk goes by virtual time, so that a seed gives the same record.
            failing = sim is not None and (sim.disk_full or recorder.error) and now >= checked
            wait = BLOCK_INTERVAL if recorder.holds_block else interval
            if self._urgent or failing or wall() - committed >= wait:
                self._commit(task)
                committed = wall()
                checked = now + INTERVAL
            if self._answers:
                self._send_answers()
            if task.state != paced:
                paced = task.state
                self._pace(waiting=paced in ("ready", "holding"))
            due += period
            clock.sleep(due - clock.now())

    def _play(self, task: Task, now: float) -> None:
        script = self.script
        while script and script[0][0] <= now:
            self._obey(task, script.popleft()[1])
        if not script and task.state in ("ready", "holding"):
            self._obey(task, Order("stop"))

    def _pace(self, waiting: bool) -> None:
        """A simulation that waits for a person runs at a person's pace."""
        speed = self.hardware.options.speed
        if isinstance(self.clock, VirtualClock):
            self.clock.pace(min(speed, 1.0) if waiting and self.script is None else speed)
