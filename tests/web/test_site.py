"""What the server answers, and all that it refuses."""

import io
import socket
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from benches import wait_until
from PIL import Image

from labctl.cli import main
from labctl.web.addresses import page_urls
from labctl.web.site import RequestPacer


def test_the_status_is_the_records_and_a_bad_reading_is_null(run, serve):
    run.scan(1.5)
    run.write([10, 20], [50, np.nan], state="holding", reason="a pause", cycle=3, cycles=6, progress=0.4)
    site = serve(run)
    status = site.json("status.json")
    assert (status["state"], status["time"], status["cycle"], status["progress"]) == ("holding", 0.04, 3, 0.4)
    assert [(r["name"], r["value"], r["text"]) for r in status["readouts"]] == [
        ("force", None, "—"),
        ("displacement", 20, "+20.00"),
        ("drift", 1, "+1.00"),
    ]
    chosen = wait_until(
        lambda: site.json("status.json?show=slip&show=nonsense")["readouts"][0]["value"], "slip"
    )
    assert chosen == pytest.approx(1.5)
    run.store.close()
    status = site.json("status.json")
    assert status["state"] == "crashed" and "engine is gone" in status["stale"]


def test_the_loop_is_sent_once_and_then_only_what_is_new(run, serve):
    angle = np.linspace(0, 2 * np.pi, 1000)
    run.write(30 * np.sin(angle), 100 * np.cos(angle))
    site = serve(run)
    first = site.json("loop.json")
    known = len(first["points"]) // 2
    assert 20 < known < 200 and (max(first["points"][::2]), min(first["points"][1::2])) == (30, -100)
    run.write(np.linspace(0, 60, 600), np.linspace(100, 120, 600))
    more = site.json(f"loop.json?edition={first['edition']}&from={known}")
    assert (more["from"], more["points"]) == (known, [0, 100, 60, 120])
    for query in (f"edition=99&from={known}", "from=-1", "from=%C2%B2", f"edition=1&from={'9' * 5000}"):
        assert site.json(f"loop.json?{query}")["from"] == 0


def test_nothing_is_served_without_the_key_and_never_the_folder(run, serve):
    (run.folder / "engine.json").write_text('{"token": "commanding"}')
    run.photo("a.jpg")
    site = serve(run)
    for path in ("/", "/status.json", "/the-ke/status.json", "/the-keyy/", "/%C3%A9/", "//the-key/"):
        answer = site.request(path)
        assert answer.status == 404 and b"the-key" not in answer.body, path
    for path in ("engine.json", "record.sqlite", "photos/a.jpg", "../engine.json", "photo/..%2Fengine.json"):
        assert site.request(path).status == 404, path
    for method in ("POST", "PUT", "DELETE"):
        assert site.request("status.json", method).status == 405
    assert site.request("/the-key").headers["Location"] == "/the-key/"
    page = site.request("")
    assert page.headers["Referrer-Policy"] == "no-referrer"
    assert "default-src 'none'" in page.headers["Content-Security-Policy"] and b"http" not in page.body


def test_a_photo_is_served_by_its_event_and_only_if_it_is_a_picture_in_the_photos_folder(
    run, serve, tmp_path
):
    Image.new("RGB", (9, 9)).save(tmp_path / "private.jpg")
    run.photo("a.jpg", "red")
    (run.folder / "photos" / "link.jpg").symlink_to(tmp_path / "private.jpg")
    (run.folder / "photos" / "text.jpg").write_text("<script>")
    names = ("../private.jpg", str(tmp_path / "private.jpg"), "photos/link.jpg", "photos/text.jpg", "a\0")
    run.write(events=[("photo", {"file": name}) for name in names])
    site = serve(run)
    red, green, _ = Image.open(io.BytesIO(site.request("photo/1-small.jpg").body)).getpixel((5, 5))
    assert red > 240 and green < 10
    assert [site.request(f"photo/{number}-small.jpg").status for number in range(2, 8)] == [404] * 6


def test_viewers_are_bounded_and_a_silent_one_is_dropped(run, serve, monkeypatch):
    monkeypatch.setattr("labctl.web.server.MOST_CONNECTIONS", 3)
    monkeypatch.setattr("labctl.web.server.PATIENCE", 600.0)
    site = serve(run)

    def connect():
        return socket.create_connection(("127.0.0.1", site.port), 60)

    with ExitStack() as stack:
        *_, extra = (stack.enter_context(connect()) for _ in range(4))
        assert extra.recv(100).startswith(b"HTTP/1.1 503")
    wait_until(lambda: not site.server.server_state.connections, "the connections to close")
    assert site.request("status.json").status == 200
    monkeypatch.setattr("labctl.web.server.PATIENCE", 0.05)
    with connect() as silent:
        assert silent.recv(100) == b""


def test_a_flood_is_spread_out_and_then_turned_away(monkeypatch):
    waits = []

    async def sleep(seconds):
        waits.append(seconds)

    monkeypatch.setattr("labctl.web.site.time", SimpleNamespace(monotonic=lambda: 100.0))
    monkeypatch.setattr("labctl.web.site.asyncio", SimpleNamespace(sleep=sleep))
    turns, answers = RequestPacer(4), []
    for _ in range(10):
        with pytest.raises(StopIteration) as end:
            turns.take().send(None)
        answers.append(end.value.value)
    assert waits == [0.25, 0.5, 0.75, 1.0] and answers == [True] * 7 + [False] * 3


def test_for_every_network_the_address_that_a_phone_can_reach_comes_first(monkeypatch):
    listed = {"lo": "127.0.0.1", "docker0": "172.17.0.1", "eth1": "169.254.3.4", "wlan0": "192.0.2.7"}
    adapters = [SimpleNamespace(nice_name=name, ips=[SimpleNamespace(ip=ip)]) for name, ip in listed.items()]
    monkeypatch.setattr("ifaddr.get_adapters", lambda: adapters)
    assert page_urls("0.0.0.0", 80, "k")[0] == "http://192.0.2.7:80/k/"
    assert page_urls("::1", 80, "k") == ["http://[::1]:80/k/"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--x", "nonsense"], "has no channel"),
        (["--host", " "], "--host: the address is empty"),
        (["--notify", "jsn://lab:s3cret@127.0.0.1"], "alert address 1 has a form"),
        (["--notify-file", "json://lab:s3cret@127.0.0.1"], "takes a file"),
        (["--port", "TAKEN"], "cannot listen"),
    ],
)
def test_the_command_refuses_with_the_cause(run, capsys, monkeypatch, words, cause):
    monkeypatch.setattr("os.nice", lambda _: 0, raising=False)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        words = [word.replace("TAKEN", str(taken.getsockname()[1])) for word in words]
        assert main(["web", str(run.folder), *words]) == 2
    said = capsys.readouterr().err
    assert cause in said and "s3cret" not in said
