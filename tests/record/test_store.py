"""Writing a record, and reading it back."""

import sqlite3
import threading

import numpy as np
import pytest
from benches import ADAM, rig

from labctl import InputError
from labctl.errors import RecordError
from labctl.record import database, recorder, samples
from labctl.record.reader import Record
from labctl.record.recorder import Recorder
from labctl.record.store import Batch, Store

MIXED = rig(
    '[derived]\ngap = "displacement - tip"',
    instruments=ADAM,
    channels='tip = { input = "lvdts.0", scale = "1 mm/V" }',
)
IO, LVDTS = 1, 2


@pytest.fixture
def store(tmp_path):
    first = Batch()
    first.state("status", {"state": "running", "time": 0.0})
    made = Store.create(tmp_path / "run", MIXED, ["ram"], first)
    yield made
    made.close()


def io_rows(times, volts):
    return Batch({IO: [value for t, v in zip(times, volts, strict=True) for value in (t, v, 0.0, 0.0)]})


def test_raw_readings_come_back_bit_for_bit(store):
    volts = np.random.default_rng(0).integers(0, 2**62, 3000).view(np.float64).copy()
    volts[::7] = 0.0, *[np.nan] * (len(volts[::7]) - 1)
    for part in np.array_split(np.arange(3000), 40):
        store.write(io_rows(part.astype(float), volts[part]))
    with Record(store.folder) as record:
        assert record.raw(IO)[:, 1].tobytes() == volts.tobytes()


def test_each_zero_and_calibration_applies_from_its_own_time(store):
    batch = io_rows([1, 2, 3, 4], [1, 1, 1, 1])
    batch.zero("displacement", 1.5, 0.25)
    batch.calibration(rig(channels="").channels["displacement"], 0.0, "again")
    doubled = rig(channels='c = { input = "io.AIN5", scale = "20 mm/V" }').channels["c"]
    batch.calibration(type(doubled)(**{**vars(doubled), "name": "displacement"}), 3.5, "corrected")
    store.write(batch)
    with Record(store.folder) as record:
        assert 1000 * record.series("displacement")["displacement"].value == pytest.approx([10, 7.5, 7.5, 15])


def test_a_channel_derived_from_two_streams_is_the_same_in_pieces(store, monkeypatch):
    for second in range(20):
        batch = io_rows(second + np.arange(10) / 10, second + np.arange(10) / 10)
        batch.samples[LVDTS] = [second - 0.45, 1.0] if second else []  # it arrives after its own time
        store.write(batch)
    monkeypatch.setattr(samples, "PIECE_BLOCKS", 3)
    with Record(store.folder) as record:
        gap = record.series("gap")["gap"]
    assert 1000 * gap.value == pytest.approx(10 * (np.arange(1, 20) - 0.5) - 1)


def test_a_failed_commit_writes_nothing_and_can_be_tried_again(store):
    good, bad = io_rows([1], [1]), Batch(rows=[("zeros", {"channel": None})])
    with pytest.raises(RecordError):
        store.write(good, bad)
    store.write(good)
    with Record(store.folder) as record:
        assert len(record.raw(IO)) == 1


def test_a_slow_disk_never_blocks_a_commit_but_is_reported(store, monkeypatch):
    gate, write = threading.Event(), store.write
    monkeypatch.setattr(store, "write", lambda *batches: (gate.wait(30), write(*batches)))
    slow = Recorder(store, threaded=True)
    for tick in range(100):
        slow.add(IO, tick / 20, [1, 2, 3])
        slow.commit(tick / 20)
    assert slow.committed == 0 and slow.trouble(5.0) == "the recorder is 5.0 s behind"
    gate.set()
    assert slow.close(5.0) == ""
    with Record(store.folder) as record:
        assert record.raw(IO)[:, 0].tolist() == [tick / 20 for tick in range(100)]


def test_memory_is_bounded_while_the_disk_is_full_and_the_gap_is_logged(store, monkeypatch):
    monkeypatch.setattr(recorder, "MAX_WAITING", 40)
    now = 0
    failing = Recorder(store, threaded=False, disk_full=lambda: now < 30)
    for now in range(40):
        failing.add(IO, now, [1, 2, 3])
        failing.batch.event(now, "note", str(now), {})
        failing.commit(now)
    assert failing.close(40) == ""
    with Record(store.folder) as record:
        (gap,) = [event.data for event in record.events() if event.kind == "gap"]
        kept = record.raw(IO)[:, 0].tolist()
        assert len(record.events()) == 41
    assert kept == [time for time in range(40) if not gap["start"] <= time < gap["end"]] and len(kept) < 25


def test_what_a_full_disk_loses_at_the_end_is_said(store):
    failing = Recorder(store, threaded=False, disk_full=lambda: True)
    failing.commit(7.0)
    assert failing.close(10.0) == "the last 3.0 s could not be recorded: database or disk is full"


def test_a_network_drive_is_recognised_and_refused(tmp_path, monkeypatch):
    mounts = tmp_path / "mounts"
    mounts.write_text(
        "a / ext4 rw 0 0\nb /mnt/lab\\040share cifs rw 0 0\nc /mnt/lab\\040share/usb vfat rw 0 0\n"
    )
    places = ("/mnt/lab share/run", "/mnt/lab share/usb/run", "/mnt/lab")
    if database.sys.platform != "win32":
        assert [database.on_network(type(mounts)(place), mounts) for place in places] == [True, False, False]
    monkeypatch.setattr("labctl.record.store.on_network", lambda _: True)
    with pytest.raises(InputError, match="network drive"):
        Store.create(tmp_path / "run", MIXED, [], Batch())


def test_a_closed_record_is_one_plain_file(store):
    store.close()
    assert sorted(path.name for path in store.folder.iterdir()) == ["engine.lock", "record.sqlite"]


def test_a_newer_or_damaged_record_is_refused_by_name(store):
    store.close()
    file = store.folder / "record.sqlite"
    db = sqlite3.connect(file)
    with db:
        db.execute("UPDATE meta SET value = '99' WHERE key = 'format_version'")
    db.close()
    with pytest.raises(InputError, match="format version 99"):
        Record(store.folder)
    file.write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="cannot be read as a labctl record"):
        Record(store.folder)


def test_pieces_stay_bounded_and_in_order_when_small_blocks_give_way_to_large_ones(store, monkeypatch):
    monkeypatch.setattr(samples, "MANY_BLOCKS", 2)
    monkeypatch.setattr(samples, "PIECE_BYTES", 2000)
    count = 0
    for size in [1] * 300 + [50] * 20 + [1] * 300:
        ticks = np.arange(count, count + size, dtype=float)
        store.write(Batch({0: np.column_stack([ticks, -ticks]).ravel()}))
        count += size
    with Record(store.folder) as record:
        pieces = [piece["ram.command"] for piece in record.tail(["ram.command"])]
    assert np.concatenate([piece.time for piece in pieces]).tolist() == list(range(count))
    assert np.concatenate([piece.value for piece in pieces]).tolist() == [-tick for tick in range(count)]
    assert max(16 * len(piece.time) for piece in pieces) <= 2000 and len(pieces) < 30
