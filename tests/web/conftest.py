import http.client
import json
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from benches import start

from labctl.web.feed import PageFeed
from labctl.web.server import build_server, listen
from labctl.web.site import build_site

KEY = "the-key"


class Site:
    """The real server on loopback. It reads the record only when the test calls `feed.drain`."""

    def __init__(self, folder):
        self.feed, self.socket = PageFeed(folder, None, None, None), listen("127.0.0.1", 0, 0)
        self.port = self.socket.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}/{KEY}/"
        self.feed.drain()
        self.server = build_server(build_site(self.feed, KEY, list))
        self.thread = threading.Thread(target=self.server.run, args=([self.socket],))
        self.thread.start()

    def request(self, path, method="GET"):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path if path.startswith("/") else f"/{KEY}/{path}")
            answer = connection.getresponse()
            answer.body = answer.read()
            return answer
        finally:
            connection.close()

    def json(self, path):
        self.feed.drain()
        return json.loads(self.request(path).body, parse_constant=pytest.fail)


@pytest.fixture
def serve(monkeypatch):
    monkeypatch.setattr("labctl.live.scene.STALE_AFTER", 600.0)  # a busy machine is not a silent engine
    sites = []
    yield lambda written: sites.append(Site(written.folder)) or sites[-1]
    for site in sites:
        site.server.should_exit = True
        site.thread.join()
        site.feed.close()


class Inbox(ThreadingHTTPServer):
    """Stands in for an alert service. It answers only while `open` is set."""

    def __init__(self, status):
        self.messages, self.open = [], threading.Event()
        self.open.set()
        inbox = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                inbox.messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
                inbox.open.wait(60)
                self.send_response(status)
                self.end_headers()

            def log_message(self, *_):
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"json://lab:s3cret@127.0.0.1:{self.server_address[1]}/t0ken"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()


@pytest.fixture
def make_inbox(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("LABCTL_NOTIFY", raising=False)
    inboxes = []
    yield lambda status=200: inboxes.append(Inbox(status)) or inboxes[-1]
    for inbox in inboxes:
        inbox.open.set()
        inbox.shutdown()
        inbox.server_close()


@pytest.fixture
def process():
    started = []
    yield lambda *words, **more: started.append(start(*words, stdout=subprocess.PIPE, **more)) or started[-1]
    for each in started:
        with each:
            each.kill()
