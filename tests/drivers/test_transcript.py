import pytest

from labctl.drivers.adam import Adam4017
from labctl.errors import InputError, InstrumentError
from labctl.rig.connections.transcript import WireLog, expect_transcript
from labctl.rig.interfaces import LinkSpec

from .driver_bench import Bench

OPENING = [(b"$01M\r", b"!014017\r"), (b"$012\r", b"!01080600\r")]


@pytest.mark.parametrize(
    ("exchanges", "words"),
    [
        ([(b"$02M\r", b"")], "where the transcript has"),
        (OPENING[:1], "where the transcript has None"),
        ([*OPENING, (b"#010\r", b"")], "never got to"),
    ],
)
def test_a_driver_must_keep_to_the_transcript(exchanges, words):
    with pytest.raises(AssertionError, match=words), expect_transcript(Adam4017, exchanges, ["0"]) as adam:
        adam.open()


def test_the_wire_log(tmp_path):
    bench, log = Bench("adam-4017", {"0": 1.0}), WireLog(tmp_path / "wire.txt")
    link = log.wrap("lvdts", lambda _: bench, bench.clock)(LinkSpec("serial", "COM4"))
    link.write(b"$01M\r")
    assert link.read(3, 1.0) == b"!01"
    link.write(b"\0\xff\r")
    with pytest.raises(InstrumentError):
        link.read_until(b"\n", 1.0)
    link.close()
    lines = [line.split(None, 2) for line in (tmp_path / "wire.txt").read_text(encoding="utf-8").splitlines()]
    assert "COM4" in lines[0][2]
    expected = [r"> b'$01M\r'", "< b'!01'", "> 00 ff 0d", "! no reply", r"< b'4017P\r'", "= close"]
    assert [line[2] for line in lines[1:]] == expected
    assert float(lines[-1][0]) == pytest.approx(bench.clock.now(), abs=1e-6)

    log.close()
    link.write(b"$01M\r")
    assert link.read_until(b"\r", 1.0) == b"!014017P\r"
    with pytest.raises(InputError, match="cannot be written"):
        WireLog(tmp_path)
