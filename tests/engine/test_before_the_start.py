"""The operator jogs to line up a pin, connects the specimen, and starts."""

import math
from collections import deque

import numpy as np
import pytest
from benches import cycles, protocol, rig, still

from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.remote.actions import Order
from labctl.engine.start.request import Request
from labctl.engine.start.session import open_session

NOT_CONNECTED = '[sim.actuators.ram]\npin_slack = "150 mm"'


@pytest.fixture
def from_ready(tmp_path):
    """Gives the replies to the orders, and the plant's time and position."""

    def run(bench, orders):
        options = ConnectionOptions(True, speed=math.inf, keep_plant_log=True)
        replies = []
        with open_session(Request(bench, protocol(cycles(2)), options), tmp_path / "run") as session:
            loop, test = session.start()
            loop.script = deque(
                (time, Order(*words.partition(" ")[::2], answer=replies.append)) for time, words in orders
            )
            loop.run(test)
            log = session.hardware.sim.plant_log()
        return replies, np.asarray(log["time [s]"]), np.asarray(log["ram.position [mm]"])

    return run


def test_the_way_back_from_a_jog_with_no_load_needs_a_second_continue(from_ready):
    orders = [(1, "jog 30 mm"), (6, "continue"), (9, "continue")]
    replies, time, position = from_ready(rig(NOT_CONNECTED), orders)
    assert [reply.ok for reply in replies] == [True, False, True] and "give zero" in replies[1].message
    assert still(time, position, 5, 9) and position.min() == pytest.approx(-2, abs=0.1)


def test_after_zero_the_test_starts_where_the_actuator_is(from_ready):
    replies, time, position = from_ready(rig(NOT_CONNECTED), [(1, "jog 30 mm"), (6, "zero"), (9, "continue")])
    assert all(reply.ok for reply in replies) and position[time > 5].min() == pytest.approx(28, abs=0.1)


def test_a_jog_that_loads_the_specimen_is_simply_taken_back(from_ready):
    replies, _, position = from_ready(rig(), [(1, "jog 8 mm"), (4, "continue")])
    assert all(reply.ok for reply in replies) and position.min() == pytest.approx(-2, abs=0.1)
