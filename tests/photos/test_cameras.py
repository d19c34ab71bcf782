"""Cameras by themselves, with scripts and a served stream in place of real ones."""

import io
import json
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from benches import rig, wait_until
from PIL import Image

from labctl.errors import InputError
from labctl.photos import preflight
from labctl.photos.cameras import Cameras, PhotoMoment, shots_taken

COPY = "import shutil, sys; shutil.copy('model.jpg', sys.argv[1])"


def script(code, *more):
    return f"command = {json.dumps([sys.executable, '-S', '-c', code, '{file}', *more])}\n"


class Studio:
    def __init__(self, folder, table):
        Image.new("RGB", (16, 16), "red").save(folder / "model.jpg")
        self.run, self.log, self.point = folder / "a run; echo $HOME", [], 0
        self.run.mkdir(exist_ok=True)
        taken = shots_taken(self.run, [])
        self.cameras = Cameras(self.run, folder, False, lambda *e: self.log.append(e), None, taken)
        self.cameras.add(rig(f"[cameras.front]\n{table}").cameras["front"])

    def moment(self):
        return PhotoMoment(time.monotonic(), self.point, 2, 0.01, 5e4)

    def poll_until(self, condition):
        wait_until(lambda: self.cameras.poll(self.moment(), True) or condition(), "the camera")

    def shoot(self):
        """What is logged for a peak."""
        self.point, count = self.point + 1, len(self.log)
        self.cameras.request("peak", self.moment())
        self.poll_until(lambda: len(self.log) > count)
        assert not self.cameras.waiting()
        return self.log[-1]


@pytest.fixture
def studio(tmp_path):
    made = []
    yield lambda table: made.append(Studio(tmp_path, table)) or made[-1]
    for each in made:
        each.cameras.close(0.0)


def test_a_command_gets_its_words_as_written_and_its_exit_status_does_not_count(studio, tmp_path):
    words = "$(touch x); `y` > z {0}"
    lab = studio(script(f"{COPY}; open('words.txt', 'w').write(sys.argv[2]); sys.exit(3)", words))
    kind, _, data = lab.shoot()
    assert (kind, data["file"]) == ("photo", "photos/front-0001-point-001.jpg")
    assert [data[key] for key in ("load_point", "cycle", "displacement", "force")] == [1, 2, 0.01, 5e4]
    assert (tmp_path / "words.txt").read_text() == words and not (tmp_path / "z").exists()
    assert studio(script(COPY)).shoot()[2]["file"] == "photos/front-0002-point-001.jpg"


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (script("import sys; print('x' * 999999); sys.exit('no camera found')"), "no camera found"),
        (script("pass"), "status 0 and wrote no picture"),
        (script("import sys; open(sys.argv[1], 'w').write('busy')"), "not a picture"),
        ('command = ["./absent", "{file}"]', "cannot be started"),
    ],
)
def test_a_failure_is_a_warning_with_its_cause(studio, table, cause):
    lab = studio(table)
    kind, text, _ = lab.shoot()
    assert kind == "warning" and "front failed at load point 1" in text and cause in text
    assert cause in lab.cameras.warnings()[0]


def test_a_camera_that_hangs_is_ended_and_soon_no_longer_waited_for(studio):
    lab = studio(script("import time; time.sleep(600)") + 'timeout = "0.1 s"')
    assert "timeout" in lab.shoot()[1] and "no longer waits" in lab.shoot()[1]
    lab.cameras.request("peak", lab.moment())
    assert lab.cameras.waiting() == []


def test_a_picture_that_comes_after_the_actuator_left_claims_no_load_point(studio, tmp_path):
    lab = studio(script(f"import os, time\nwhile not os.path.exists('go'): time.sleep(0.01)\n{COPY}"))
    lab.cameras.request("peak", lab.moment())
    lab.cameras.poll(lab.moment(), True)
    assert lab.cameras.waiting() == ["front"]
    lab.cameras.give_up()
    (tmp_path / "go").touch()
    lab.poll_until(lambda: lab.log)
    assert (lab.log[0][2]["load_point"], lab.log[0][2]["displacement"]) == (None, None)


def test_a_stream_gives_the_frame_of_the_moment_and_its_password_comes_from_outside(studio, monkeypatch):
    scene, logins = {"grey": 40}, []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            logins.append(self.headers["Authorization"])
            self.send_response(200 if logins[-1] else 401)
            self.send_header("WWW-Authenticate", 'Basic realm="camera"')
            self.send_header("Content-Type", "multipart/x-mixed-replace;boundary=frame")
            self.end_headers()
            Image.new("L", (64, 48), scene["grey"]).convert("RGB").save(picture := io.BytesIO(), "JPEG")
            head = f"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {picture.tell()}\r\n\r\n"
            self.wfile.write((head.encode() + picture.getvalue() + b"\r\n") * 3)

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("LABCTL_PASSWORD_FRONT", "open sesame")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        lab = studio(f'stream = "http://Aladdin@127.0.0.1:{server.server_address[1]}/"\ntimeout = "2 min"')
        for scene["grey"] in (40, 200):
            with Image.open(lab.run / lab.shoot()[2]["file"]) as picture:
                assert picture.getpixel((5, 5))[0] == pytest.approx(scene["grey"], abs=4)
        server.shutdown()
    assert logins[-1] == "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="  # the example of RFC 7617


def test_preflight_shows_every_word_but_no_password():
    tables = '[cameras.a]\ncommand = ["absent", "\\u001b[2K\\r{file}"]\nat = ["zeros", "30 s"]\n'
    lab = rig(tables + '[cameras.b]\nstream = "rtsp://lab:p@ss@127.0.0.1/x?pwd=ss"')
    a, b = lab.cameras.values()
    assert (
        preflight.describe_camera(a, False)
        == 'a: at zeros and every 30 s, runs ["absent", "\\u001b[2K\\r{file}"]'
    )
    assert preflight.describe_camera(b, False) == 'b: at peaks, reads "rtsp://lab:***@127.0.0.1/x?pwd=***"'
    assert ["no program" in text for text in preflight.doubts(a, lab, True)] == [True]
    password, monitor = preflight.doubts(b, lab, True)
    assert "LABCTL_PASSWORD_B" in password and "give a period" in monitor


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("", "front: needs one of command, trigger and stream, and has none"),
        ('trigger = "io.FIO6"\nstream = "x"', "has trigger and stream"),
        ('command = "gphoto2 {file}"', "front.command: should be a list"),
        ('command = ["gphoto2", "{fille}"]', "put {file} in place"),
        ('stream = "x"\nat = "peak"', 'front.at: "peak" is not a load point.*did you mean "peaks"'),
        ('stream = "x"\nat = 30', "has no unit"),
        ('stream = "x"\nat = ["1 s", "2 s"]', "more than one period"),
        ('stream = "x"\nat = "10 ms"', "out of range"),
        ('stream = "x"\ntimeout = "1 h"', "front.timeout"),
        ('trigger = "io.TDAC0"', "front.trigger: the output io.TDAC0 is used twice"),
        ('trigger = "io.DAC1"', "front.trigger: .* is not a digital line"),
    ],
)
def test_a_bad_table_is_refused_with_its_key(table, cause):
    with pytest.raises(InputError, match=cause):
        rig(f"[cameras.front]\n{table}")
