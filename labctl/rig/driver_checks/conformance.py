"""The checks that every instrument driver must pass. They run on a virtual clock, and need no pytest.

The driver is worked as the engine works it, while each of the device's replies in turn goes wrong.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from labctl.errors import InputError, LabctlError
from labctl.rig.connections.transcript import Exchange
from labctl.rig.driver_checks.fake_device import FAULTS, DriverCase, DriverUnderTest, require
from labctl.rig.interfaces import Input, Sweep

#: A transcript, a function from one request and the signals on the ports to the reply, or an emulator class.
Device = Sequence[Exchange] | Callable[[bytes, dict[str, float]], bytes] | type
#: Each of the last so many replies is spoiled in turn.
MAX_REPLIES = 60


def _good(sweeps: Sequence[Sweep] | None) -> bool:
    return bool(sweeps and not any(map(math.isnan, sweeps[-1].values)))


def _refuses(action: Callable[[], object], error: type[Exception], fault: str) -> None:
    try:
        action()
    except error:
        return
    raise AssertionError(fault)


def _declarations(case: DriverCase) -> None:
    require(
        getattr(case.driver, "verified", "").strip(), "verified must say what it has been checked against"
    )
    for name, setting in case.driver.Settings.model_fields.items():
        require(setting.description, f"the setting {name} needs a description")
    subject = DriverUnderTest(case)
    require(not subject.links and not subject.writes, "its constructor must not connect")
    subject.driver.close()
    subject.driver.close()


def _on_port(item: Input, port: str) -> Input:
    return Input(port, item.signal, item.bridge, **vars(item))


def _ports(case: DriverCase) -> None:
    """An instrument whose user names its ports can refuse one only when it is opened."""
    named = getattr(case.driver, "names_its_ports", False)
    refusal = LabctlError if named else InputError

    def build(*ports: Input) -> Callable[[], object]:
        subject = DriverUnderTest(case)
        setup = replace(subject.setup, inputs=ports)
        if not named:
            return lambda: case.driver(setup)
        subject.sleep(1.0)
        return lambda: case.driver(setup).open()

    first = next(iter(case.inputs))
    _refuses(build(_on_port(first, "no such port")), refusal, "an unknown port must be an InputError")
    for other in {first.port.swapcase(), "0" + first.port} - {first.port}:
        fault = f"{first.port} and {other} are accepted as two different inputs"
        _refuses(build(first, _on_port(first, other)), refusal, fault)


def _readings(case: DriverCase) -> None:
    subject = DriverUnderTest(case)
    subject.driver.open()  # outside a step, so that a refusal shows its own words
    subject.is_open = True
    for factor in (1.0, 0.8, 0.6):
        sweeps = subject.step(factor)
        require(_good(sweeps), "it gave no reading from a working device")
        require(
            subject.setup.period is not None or len(sweeps or ()) == 1, "a load point takes just one sweep"
        )
    subject.shut()
    require(_good(subject.step(0.4)), "it gave no reading after close() and open()")


def _silence(case: DriverCase) -> None:
    subject = DriverUnderTest(case, "absent")
    require(subject.step() is None, "a missing port must be an InstrumentError")
    subject.fault = ""
    subject.step()
    subject.fault = "silent"
    require(any(subject.step(0.5) is None for _ in range(30)), "a silent device must be an InstrumentError")
    subject.fault = ""
    require(
        [_good(subject.step(factor)) for factor in (0.9, 0.8, 0.7)][-1], "it does not recover from silence"
    )


def _bad_replies(case: DriverCase) -> None:
    clean = DriverUnderTest(case)
    clean.step()
    clean.step()
    for fault, words in FAULTS.items():
        if fault in ("late", "split") and not clean.writes:
            continue  # a stream's lines answer nothing, so they cannot be out of step
        for number in range(max(clean.replies - MAX_REPLIES, 0), clean.replies):
            subject = DriverUnderTest(case, fault, number)
            try:
                results = [subject.step(factor) for factor in (1.0, 0.9, 0.8, 0.7, 0.6, 0.5)]
                require(_good(results[-1]), "it does not recover")
                require(not subject.signals.driven_ports, "reconnecting changed an output")
            except Exception as error:
                raise AssertionError(f"when reply {number + 1} {words}: {_told(error)}") from error


def _open_inputs(case: DriverCase) -> None:
    subject = DriverUnderTest(case)
    subject.step()
    for _ in range(3):
        subject.step(math.inf)  # no number is near enough to pass


def _outputs(case: DriverCase) -> None:
    for outputs in (case.outputs, ()):
        subject = DriverUnderTest(replace(case, outputs=outputs))
        subject.step()
        subject.shut()
        require(not subject.signals.driven_ports, "opening, reading or closing changed an output")
    subject = DriverUnderTest(case)
    ranges = {port: subject.driver.output_range(port) for port in case.outputs}
    subject.step()
    values = {}
    for port, (low, high, step) in ranges.items():
        for wrong in (math.nan, math.inf, high + 1, low - 1):
            _refuses(lambda: subject.driver.write(port, wrong), LabctlError, f"{port} took {wrong}")  # noqa: B023
        values[port] = high if step >= 1 else 0.01 if math.isinf(high - low) else low + 0.63 * (high - low)
    require(not subject.signals.driven_ports, "a refused value reached an output")
    for port, value in values.items():
        subject.driver.write(port, value)
    subject.signals.driven_ports.clear()
    subject.shut()
    subject.step()
    for port, value in values.items():
        slack, told = ranges[port].step / 2 + 1e-6 * abs(value), subject.driver.read_output(port)
        require(abs(subject.signals.sense(port) - value) <= slack, f"{port} does not carry what was written")
        require(
            told is None or abs(told - value) <= slack, f"read_output says {told} of {port}, not {value:g}"
        )
    require(not subject.signals.driven_ports, "reconnecting, or reading an output, changed it")


def _told(error: Exception) -> str:
    return str(error) if isinstance(error, AssertionError) else f"it raised {type(error).__name__}: {error}"


def check_driver(
    driver: Any,
    device: Device,
    inputs: Mapping[Any, float],
    *,
    outputs: Sequence[str] = (),
    table: Mapping[str, Any] | None = None,
    tolerance: float = 0.005,
) -> list[str]:
    """Put an instrument driver through the checks. Returns their names, or raises `AssertionError`.

    `inputs` gives each port (a name, or an `Input`) its raw signal, which a reading must meet within the
    share `tolerance`. Signals other than 0 and 1 are varied, down to 0.4 of their value, and made infinite
    for an open circuit. `table` holds the instrument's keys from the rig file.

    `device` is a function `(request, signals) -> reply` that is called for each write, and stores in
    `signals` whatever it puts on an output. A transcript will also do, but its signals cannot vary, so
    it cannot show up a stale reading, and open inputs and outputs go unchecked.
    """
    require(inputs, "give at least one input")
    ports = {Input(item) if isinstance(item, str) else item: value for item, value in inputs.items()}
    case = DriverCase(driver, device, ports, tuple(outputs), table, tolerance)
    checks = [_declarations, _ports, _readings, _silence, _bad_replies]
    checks += [] if case.scripted else [_open_inputs, _outputs]
    names = [check.__name__.strip("_").replace("_", " ") for check in checks]
    for name, check in zip(names, checks, strict=True):
        try:
            check(case)
        except Exception as error:
            raise AssertionError(f"{driver.__name__} fails the check of {name}: {_told(error)}") from error
    return names
