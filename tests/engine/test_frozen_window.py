"""An operator's window that is connected, but no longer draws."""

import math
import time
from collections import deque

import numpy as np
import pytest
from benches import cycles, protocol, rig, still, wait_until

from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.remote import server
from labctl.engine.remote.actions import Order
from labctl.engine.remote.server import Server
from labctl.engine.start.request import Request
from labctl.engine.start.session import open_session
from labctl.gui.order_sender import OrderSender


@pytest.mark.parametrize("unattended", [False, True])
def test_a_frozen_window_holds_an_attended_test(tmp_path, monkeypatch, unattended):
    options = ConnectionOptions(True, speed=math.inf, keep_plant_log=True)
    with open_session(Request(rig(), protocol(cycles(8)), options, unattended), tmp_path / "run") as session:
        loop, test = session.start()
        with Server(session.folder, loop.inbox) as engine:
            window = OrderSender(session.folder, operator=True)
            wait_until(lambda: window.pulse() or engine._alive, "the window's first sign of life")
            first = max(engine._alive.values())
            wait_until(lambda: window.pulse() or max(engine._alive.values()) > first, "its next")
            assert loop.inbox.empty()
            monkeypatch.setattr(server, "FROZEN", 0.5)
            order = loop.inbox.get(timeout=60)
            time.sleep(0.3)
            assert loop.inbox.empty()  # it is told once
            loop.script = deque([(0.0, Order("continue")), (1.0, order), (2.0, Order("note", "later"))])
            status = loop.run(test)
            window.close()
        plant = session.hardware.sim.plant_log()
    assert status["state"] == ("finished" if unattended else "stopped")
    assert any("window has frozen" in text for _, text in loop.news) != unattended
    assert still(np.array(plant["time [s]"]), np.array(plant["ram.command [mm]"]), 1.05, 2.0) != unattended
