import json
import os
import socketserver
import threading

import pytest

os.environ["QT_QPA_PLATFORM"] = "offscreen"

from labctl.engine.remote.client import ADDRESS_FILE


class Listener(socketserver.ThreadingTCPServer):
    """Takes commands as an engine does. An action in `stalls` takes effect only when its event is set."""

    daemon_threads = True

    def __init__(self, folder):
        self.received, self.done, self.stalls, self.operators = [], [], {}, 0
        listener = self

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                operator = False
                for line in self.rfile:
                    action = json.loads(line)["action"]
                    if action == "attach":
                        operator, listener.operators = True, listener.operators + 1
                    elif action != "alive":
                        listener.received.append(action)
                        if action in listener.stalls:
                            listener.stalls[action].wait(20)
                        listener.done.append(action)
                    self.wfile.write(b'{"ok": true, "message": "accepted"}\n')
                listener.operators -= operator

        super().__init__(("127.0.0.1", 0), Handler)
        (folder / ADDRESS_FILE).write_text(json.dumps({"port": self.server_address[1], "token": "t"}))
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()


@pytest.fixture(autouse=True, scope="session")
def spare_the_users_settings(tmp_path_factory):
    """Qt's file chooser keeps settings of its own."""
    from PySide6.QtCore import QSettings

    for kind in (QSettings.Format.NativeFormat, QSettings.Format.IniFormat):
        QSettings.setPath(kind, QSettings.Scope.UserScope, str(tmp_path_factory.mktemp("settings")))


@pytest.fixture
def engine(run):
    listener = Listener(run.folder)
    yield listener
    for stall in listener.stalls.values():
        stall.set()
    listener.shutdown()
    listener.server_close()


@pytest.fixture
def open_window(qapp, monkeypatch):
    """Windows that draw only when the test calls `settle`."""
    from PySide6.QtCore import QEvent

    from labctl.gui.opening import Opened
    from labctl.gui.order_sender import OrderSender
    from labctl.gui.window import Window
    from labctl.live.record_feed import RecordFeed

    monkeypatch.setattr("labctl.live.scene.STALE_AFTER", 60.0)  # a busy machine is not a silent engine
    windows = []

    def open_(run=None, operator=False, feed=None, player=None, settings=None, opened=None, **choice):
        opened = opened or Opened(
            feed or RecordFeed(run.folder, **choice), player or OrderSender(run.folder, operator)
        )
        window = Window(opened, settings)
        windows.append(window)
        window.show()
        window.settle()
        return window

    yield open_
    for window in windows:
        window.close_now()
        window.deleteLater()
    qapp.sendPostedEvents(None, QEvent.Type.DeferredDelete)
