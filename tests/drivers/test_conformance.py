"""Every wire driver passes the one suite, and the suite fails drivers that deserve it."""

import math

import pytest

from labctl.errors import InputError, InstrumentError
from labctl.rig import plugins
from labctl.rig.driver_checks.conformance import check_driver
from labctl.rig.interfaces import LinkSpec, OutputRange, Sweep
from labctl.schema import Settings
from labctl.sim.emulators import emulator_for

from .driver_bench import CASES


@pytest.mark.parametrize("label", CASES)
def test_driver_conforms(label):
    name, inputs, outputs, table = CASES[label]
    driver = plugins.load(plugins.INSTRUMENTS, name)
    passed = check_driver(driver, emulator_for(name), inputs, outputs=outputs, table=table)
    assert {"bad replies", "open inputs", "outputs"} <= set(passed)


def test_every_driver_with_a_wire_is_in_the_suite():
    own = {
        n for n, point in plugins.installed(plugins.INSTRUMENTS).items() if point.module.startswith("labctl.")
    }
    assert own - {case[0] for case in CASES.values()} == {"ni-daqmx"}


def meter(request, signals):
    word, *rest = request.split()
    if word == b"SET":
        signals["out"] = float(rest[0])
    return {b"ID": b"METER\n", b"GET": b"%.4f\n" % signals["in"], b"SET": b"OK\n"}[word]


class Good:
    Settings = Settings
    verified = "A fake."
    default_period = 0.1

    def __init__(self, setup):
        self.setup, self.link = setup, None
        self.check_ports()

    def check_ports(self):
        if any(item.port != "in" for item in self.setup.inputs):
            raise InputError("no such port")

    def open(self):
        self.link = self.setup.connect(LinkSpec("serial", self.setup.address))
        self.get_in_step()
        return "meter"

    def get_in_step(self):
        self.link.write(b"ID\n")
        while self.line() != b"METER\n":
            pass
        self.setup.clock.sleep(0.1)
        self.link.read_available()

    def line(self):
        return self.link.read_until(b"\n", 1.0)

    def number(self):
        self.link.write(b"GET\n")
        try:
            return float(self.line())
        except ValueError:
            raise InstrumentError("no number") from None

    def read(self):
        now, value = self.setup.clock.now(), self.number()
        return [Sweep(now, [value]) if math.isfinite(value) else Sweep(now, [math.nan], {0: "open"})]

    def output_range(self, port):
        return OutputRange(-5, 5, 0.001)

    def write(self, port, value):
        if not -5 <= value <= 5:
            raise InstrumentError("out of range")
        self.link.write(b"SET %.3f\n" % value)
        self.line()

    def read_output(self, port):
        return None

    def close(self):
        if self.link:
            self.link.close()


class TakesLateReplies(Good):
    def get_in_step(self):
        self.link.read_available()


class TakesFragments(Good):
    def number(self):
        try:
            return super().number()
        except InstrumentError:
            rest = self.link.read_available()
            if not rest:
                raise
            return float(rest)


class RepeatsItself(Good):
    last = None

    def number(self):
        try:
            self.last = super().number()
        except InstrumentError:
            if self.last is None:
                raise
        return self.last


class LeaksValueError(Good):
    def number(self):
        self.link.write(b"GET\n")
        return float(self.line())


class ZeroForOpen(Good):
    def number(self):
        value = super().number()
        return value if math.isfinite(value) else 0.0


class GivesNoReason(Good):
    def read(self):
        return [sweep._replace(problems=None) for sweep in super().read()]


class RunsBackwards(Good):
    def read(self):
        return [sweep._replace(time=-sweep.time) for sweep in super().read()]


class NeverGivesUp(Good):
    def line(self):
        while True:
            try:
                return super().line()
            except InstrumentError:
                continue


class ResetsOnOpen(Good):
    def get_in_step(self):
        super().get_in_step()
        self.write("out", 0.0)


class Clips(Good):
    def write(self, port, value):
        super().write(port, min(max(value, -5), 5))


class GuessesOutput(Good):
    def read_output(self, port):
        return 0.0


class KeepsThePort(Good):
    def close(self):
        pass


class ConnectsEarly(Good):
    def check_ports(self):
        super().check_ports()
        self.open()


class TakesAnyPort(Good):
    def check_ports(self):
        pass


class TakesTwoSpellings(Good):
    def check_ports(self):
        if any(item.port.lower() != "in" for item in self.setup.inputs):
            raise InputError("no such port")


def test_a_good_driver_passes_with_a_function_or_a_transcript():
    assert "outputs" in check_driver(Good, meter, {"in": 1.2345}, outputs=["out"])
    passed = check_driver(Good, [(b"ID\n", b"METER\n"), (b"GET\n", b"1.2345\n")], {"in": 1.2345})
    assert "bad replies" in passed
    assert "outputs" not in passed


@pytest.mark.parametrize(
    ("driver", "words"),
    [
        (TakesLateReplies, "after the next request: in read"),
        (TakesFragments, "half late: in read"),
        (RepeatsItself, "in read 1.2345, but carried"),
        (LeaksValueError, "raised ValueError"),
        (ZeroForOpen, "open inputs: in read 0"),
        (GivesNoReason, "no reason"),
        (RunsBackwards, "goes backwards"),
        (NeverGivesUp, "waits without a time limit"),
        (ResetsOnOpen, "changed an output"),
        (Clips, "out took inf"),
        (GuessesOutput, "read_output says 0.0"),
        (KeepsThePort, "left its link open"),
        (ConnectsEarly, "constructor"),
        (TakesAnyPort, "unknown port"),
        (TakesTwoSpellings, "accepted as two different inputs"),
    ],
)
def test_a_bad_driver_fails(driver, words):
    with pytest.raises(AssertionError, match=words):
        check_driver(driver, meter, {"in": 1.2345}, outputs=["out"])
