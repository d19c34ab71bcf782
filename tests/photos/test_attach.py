"""Notes and photos after the end, and hand-held photos by their EXIF time."""

import io
import json
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest
from PIL import Image

from labctl.cli import main
from labctl.photos.catalog import places_of
from labctl.photos.exif import clock_offset, taken_at
from labctl.photos.pictures import small_jpeg
from labctl.record.reader import Record

START = datetime(2025, 3, 18, 14, 0, tzinfo=UTC).timestamp()
#: From the Exif standard: its directory, and DateTimeOriginal, OffsetTimeOriginal and SubSecTimeOriginal.
EXIF, DATE, ZONE, FRACTION = 0x8769, 0x9003, 0x9011, 0x9291


def shoot(file, clock, zone="+00:00", fraction=None):
    exif = Image.Exif()
    tags = {DATE: f"2025:03:18 {clock}", ZONE: zone, FRACTION: fraction}
    exif[EXIF] = {tag: value for tag, value in tags.items() if value}
    file.parent.mkdir(parents=True, exist_ok=True)
    Image.effect_noise((64, 48), 50).save(file, exif=exif)
    return file


def events(run):
    with Record(run.folder) as record:
        return record.events()


@pytest.fixture
def ended(run):
    """It began at 14:00 UTC, and held for 60 s at each of two peaks, from 1 s and from 62 s."""
    for point, (mm, kn) in enumerate([(10, 80), (-10, -70)], 1):
        run.peak(mm, kn, 1, point)
        run.write([mm] * 3000, [kn] * 3000)
    run.end()
    with closing(sqlite3.connect(run.folder / "record.sqlite")) as db, db:
        db.execute("UPDATE events SET wall = ? + time", [START])
        db.execute("UPDATE state SET value = json_set(value, '$.wall', ?)", [START + run.time])
    return run


def test_a_note_and_a_photo_after_the_end_are_marked(ended, tmp_path, capsys):
    before = events(ended)
    assert main(["ctl", str(ended.folder), "note", "residual crack", "0.4 mm"]) == 0
    assert main(["ctl", str(ended.folder), "photo", str(shoot(tmp_path / "a.jpg", "09:00:00")), "north"]) == 0
    *same, note, photo = events(ended)
    assert same == before and (note.text, note.data) == (
        "residual crack 0.4 mm (added later)",
        {"later": True},
    )
    assert (photo.text, photo.time, photo.data["load_point"]) == ("north (added later)", ended.time, 2)
    assert (photo.data["displacement"], photo.data["force"]) == pytest.approx((-0.01, -70e3))
    assert (ended.folder / photo.data["file"]).read_bytes() == (tmp_path / "a.jpg").read_bytes()
    for words in (["hold"], ["note", " "], ["photo", "absent.jpg"], ["photo", __file__]):
        assert main(["ctl", str(ended.folder), *words]) == 2
    assert len(events(ended)) == len(before) + 2 and len(list((ended.folder / "photos").iterdir())) == 1


def test_a_note_leaves_a_crashed_run_crashed(run, capsys):
    run.write([1], [1])
    run.store.close()
    assert main(["ctl", str(run.folder), "note", "power cut"]) == 0
    with Record(run.folder) as record:
        assert record.status()["state"] == "crashed"


def test_photos_go_to_their_peaks_and_the_rest_are_named(ended, tmp_path, capsys):
    card = tmp_path / "card"
    shoot(card / "DCIM" / "100" / "B.JPG", "15:01:30", "+01:00")
    first = shoot(card / "DCIM" / "100" / "A.JPG", "09:00:30", "-05:00", "25")
    shoot(card / "yesterday.jpg", "02:00:00")
    (card / "copy.jpg").write_bytes(first.read_bytes())
    (card / "cut.jpg").write_bytes(shoot(tmp_path / "whole.jpg", "14:00:40").read_bytes()[:-400])
    (card / "._A.JPG").write_bytes(b"left by a Mac")
    (card / "phone.HEIC").write_bytes(b"")
    Image.new("RGB", (8, 8)).save(card / "chat.jpg")
    assert main(["photos", str(ended.folder), str(card), "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert [photo["taken"] for photo in answer["photos"]] == pytest.approx([30.25, 90], abs=1e-3)
    reasons = " ".join(item["reason"] for item in answer["left_out"])
    for words in (
        "12 h 00 min before",
        "a copy of A.JPG",
        "not a picture",
        "no EXIF time",
        "save it as JPEG",
    ):
        assert words in reasons
    assert len(answer["left_out"]) == 5
    places = places_of(events(ended), ["x"])
    assert [(place.title, place.photos[0].force) for place in places] == [
        ("Cycle 1, positive peak", pytest.approx(80e3)),
        ("Cycle 1, negative peak", pytest.approx(-70e3)),
    ]
    times = [event.time for event in events(ended)]
    assert times == sorted(times)


def test_a_wrong_offset_is_put_right_by_attaching_again(ended, tmp_path, capsys):
    shoot(tmp_path / "card" / "a.jpg", "14:01:40")
    command = ["photos", str(ended.folder), str(tmp_path / "card")]
    assert main([*command, "--dry-run"]) == 0 and not (ended.folder / "photos").exists()
    assert main([*command, "--offset", "3 h"]) == 2 and "--offset" in capsys.readouterr().err
    assert main(command) == main(command) == 0
    assert sum(event.kind == "photo" for event in events(ended)) == 1
    assert main([*command, "--offset", "80 s"]) == 0
    ((title, _, (photo,), _),) = places_of(events(ended), ["x"])
    assert (title, photo.time) == ("Cycle 1, positive peak", pytest.approx(20, abs=1e-3))
    assert len(list((ended.folder / "photos").iterdir())) == 1


def test_a_folder_is_not_attached_while_an_engine_has_the_run(run, tmp_path, capsys):
    shoot(tmp_path / "card" / "a.jpg", "14:00:00")
    assert main(["photos", str(run.folder), str(tmp_path / "card")]) == 2
    assert "an engine is running it" in capsys.readouterr().err


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the time zone cannot be set here")
def test_a_camera_with_no_zone_is_in_this_computers_and_its_offset_comes_from_a_clock(tmp_path, monkeypatch):
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", "JST-9")
            time.tzset()
            assert taken_at(shoot(tmp_path / "a.jpg", "23:00:00", None)) == START
            before_midnight = shoot(tmp_path / "b.jpg", "23:59:00", None)
            assert clock_offset(before_midnight, "0:01:00") == -120
            assert clock_offset(before_midnight, "2025-03-17 23:59:30") == 86_400 - 30
    finally:
        time.tzset()


def test_a_photo_on_the_way_is_not_of_the_peak(run):
    run.photo("before.jpg")
    run.peak(10, 80, 1, 1)
    run.photo("at.jpg", displacement=0.0099)
    run.write([5], [0])
    run.photo("on.jpg", displacement=0.005)
    run.write([0], [0])
    run.write(events=[("load_point", {"number": 2, "cycle": 1, "kind": "zero", "start": run.time})])
    run.photo("zero.jpg")
    assert [place.title for place in places_of(events(run), ["x"])] == [
        "Before the first load point",
        "Cycle 1, positive peak",
        "Cycle 1, after load point 1",
        "Cycle 1, load point 2",
    ]


@pytest.mark.parametrize("mode", ["RGB", "L", "I;16", "CMYK", "RGBA", "P", "1"])
def test_any_kind_of_picture_is_scaled_down_and_turned_as_its_camera_says(tmp_path, mode):
    levels = np.zeros((900, 1600), np.uint8)
    levels[:, :800] = 255 if mode == "1" else 153
    picture = Image.fromarray(levels.astype(np.uint16) * 257 if mode == "I;16" else levels).convert(mode)
    exif, name = Image.Exif(), "photos/a.jpg" if mode in ("RGB", "CMYK") else "photos/a.png"
    exif[0x0112], exif[0x010F] = 6, "the maker"  # a quarter turn clockwise brings the left to the top
    (tmp_path / "photos").mkdir()
    picture.save(tmp_path / name, exif=exif)
    data = small_jpeg(tmp_path, name, 800)
    pixels = np.asarray(Image.open(io.BytesIO(data)))
    assert pixels.shape == (800, 450, 3) and b"the maker" not in data
    assert (pixels[:390].mean(), pixels[410:].mean()) == pytest.approx((levels.max(), 0), abs=3)
