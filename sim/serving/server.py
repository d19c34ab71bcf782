"""`labctl sim`: the simulator in real time, for a labctl that does not know that it is simulated."""

import selectors
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

from labctl.clock import RealClock
from labctl.errors import InputError, RecordError, quoted
from labctl.locks import FileLock
from labctl.rig.model import Rig
from labctl.rig.served_addresses import marked_as_served
from labctl.watched_folders import rename_patiently

from ..injection.fault_flag import HOST_ONLY
from ..mechanics.hydraulics import Ram
from ..mechanics.plant import Plant
from ..simulation import Simulator
from .ports import open_ports
from .served_rig import served_text

#: Seconds between looks at the faults, and flushes of plant.csv.
FLUSH_PERIOD = 0.005


class CycleCounter:
    """A cycle starts each time that the command leaves its start in the direction in which it first did."""

    def __init__(self, ram: Ram) -> None:
        self._ram, self._band = ram, (ram.stops[1] - ram.stops[0]) / 1000
        self._first, self._away, self._count = 0, False, 0

    def count(self) -> int:
        offset = self._ram.command - self._ram.start
        if not self._first and abs(offset) > self._band:
            self._first = 1 if offset > 0 else -1
        if self._first * offset > self._band and not self._away:
            self._away, self._count = True, self._count + 1
        elif self._first * offset < self._band / 2:
            self._away = False
        return self._count


def serve(
    rig: Rig,
    out: Path,
    *,
    seed: int = 0,
    faults: Sequence[str] = (),
    predicted: Mapping[str, float] | None = None,
    ready: Callable[[Mapping[str, str]], None] | None = None,
    stop: threading.Event | None = None,
) -> None:
    """Serve until `stop` is set; without it, until SIGINT or SIGTERM. `ready` is given the addresses."""
    clock = RealClock()
    simulator = Simulator(rig, clock, seed, faults, predicted)
    _check_servable(rig, simulator)
    plant = simulator.plant
    with ExitStack() as stack:
        log = stack.enter_context(_claimed(out, rig))
        stop = stop or stack.enter_context(_ended_by_signal())
        # select() times out to the microsecond, where epoll rounds up to a millisecond.
        selector = stack.enter_context(selectors.SelectSelector())
        ports, addresses, emulators = [], {}, []
        for name, cable in simulator.cables.items():
            assert cable.emulator is not None
            own = open_ports(cable, selector, clock, out)
            for port in own:
                stack.callback(port.close)
            ports += own
            addresses[name] = cable.emulator.served_address(own[0].place)
            stack.enter_context(marked_as_served(addresses[name]))
            emulators.append(cable.emulator)
        plant.keep_steady_log()
        log.write(",".join(plant.headers()) + "\n")
        _write_rows(plant, log)
        draft = out / "rig.toml.part"
        draft.write_text(served_text(rig, addresses), encoding="utf-8", newline="")
        rename_patiently(draft, out / "rig.toml")
        if ready:
            ready(addresses)
        lead = [plant.rams[name] for axis in rig.axes.values() for name in axis.weights]
        cycles = CycleCounter((lead or list(plant.rams.values())[-1:])[0])
        next_flush = clock.now()
        while not stop.is_set():
            now = clock.now()
            if now >= next_flush or any(emulator.next_due <= now for emulator in emulators):
                simulator.tick(cycles.count())
            wake = min(*(port.flush(clock.now()) for port in ports), *(e.next_due for e in emulators))
            if now >= next_flush:
                _write_rows(plant, log)
                next_flush = max(next_flush + FLUSH_PERIOD, now)
            wait = max(min(wake, next_flush) - clock.now(), 0.0)
            if sys.platform == "win32":  # there select() waits in steps of 15 ms, and sleep does not
                clock.sleep(min(wait, 0.0005))
                wait = 0.0
            for key, _ in selector.select(wait):
                key.data()
        simulator.tick(cycles.count())
        _write_rows(plant, log)


def _check_servable(rig: Rig, simulator: Simulator) -> None:
    for name, cable in simulator.cables.items():
        if cable.emulator is None:
            raise InputError(
                f'{rig.file}: instruments.{name}.driver: "{rig.instruments[name].driver}" has no emulator to '
                "serve; rehearse with --sim, which puts an ideal instrument in its place"
            )
    for fault in simulator.planned:
        if fault.kind in HOST_ONLY:
            raise InputError(
                f"--fault {quoted(fault.text)}: {fault.kind} is a fault of the computer that runs the test; "
                "give it to labctl run --sim"
            )


@contextmanager
def _claimed(out: Path, rig: Rig) -> Iterator[TextIO]:
    """Take the folder, and open its plant.csv. Only what an earlier `labctl sim` wrote there is replaced."""
    served, log, mark = out / "rig.toml", out / "plant.csv", out / "sim.lock"
    lock = FileLock(mark)
    with ExitStack() as stack:
        try:
            if served.exists() and Path(rig.file).exists() and served.samefile(rig.file):
                raise InputError(f"--out: {served} is the rig file itself; name another folder")
            for path in (served, log):
                if path.exists() and not mark.exists():
                    raise InputError(f"--out: {path} exists, and would be overwritten; name another folder")
            out.mkdir(parents=True, exist_ok=True)
            if not lock.acquire():
                raise InputError(f"--out: another labctl sim is using {out}; end it, or name another folder")
            stack.callback(lock.release)
            served.unlink(missing_ok=True)  # its addresses are stale, and its presence says "ready"
            file = stack.enter_context(log.open("w", encoding="utf-8", newline=""))
        except OSError as error:
            raise InputError(
                f"--out: {out} cannot be written: {error.strerror}; name another folder"
            ) from None
        yield file


@contextmanager
def _ended_by_signal() -> Iterator[threading.Event]:
    stop = threading.Event()
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
    before = [signal.signal(number, lambda *_: stop.set()) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def _write_rows(plant: Plant, file: TextIO) -> None:
    values, width = plant.log, len(plant.headers())
    assert values is not None
    row = ",".join(["%.6f"] * width) + "\n"
    try:
        file.write(row * (len(values) // width) % tuple(values))
        file.flush()
    except OSError as error:
        raise RecordError(f"{file.name}: cannot be written: {error.strerror}") from None
    del values[:]
