import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import pytest
from benches import cycles, limit, protocol, rig, wait_until

from labctl.cli import main
from labctl.record.additions import add_note
from labctl.web.alerts import Alert, AlertWatcher
from labctl.web.notify import Notifier


@pytest.fixture
def look_out():
    made = []

    def make(folder):
        seen = SimpleNamespace(alerts=[], now=0.0)
        lookout = AlertWatcher(folder, seen.alerts.append, lambda: seen.now)
        made.append(lookout)

        def after(seconds):
            """What is new by then."""
            seen.now += seconds
            count = len(seen.alerts)
            lookout.poll()
            lookout.poll()
            return seen.alerts[count:]

        return after

    yield make
    for lookout in made:
        lookout.close()


@pytest.fixture
def alerts_of(look_out, tmp_path):
    """Those that a real engine's log gives, when it is seen from its start."""

    def alerts(rehearsal):
        copy = shutil.copytree(rehearsal.folder, tmp_path / "copy")
        with closing(sqlite3.connect(copy / "record.sqlite", isolation_level=None)) as db:
            db.executescript("CREATE TABLE kept AS SELECT * FROM events; DELETE FROM events")
            after = look_out(copy)
            db.execute("INSERT INTO events SELECT * FROM kept")
        return after(1)

    return alerts


def test_a_pause_and_the_end_are_told_but_not_the_operators_own_hold(rehearse, alerts_of):
    steps = protocol(cycles(5), 'pause = "mark the cracks"', cycles(5))
    orders = [(2, "hold"), (3, "jog 1 mm"), (6, "continue"), (30, "continue")]
    paused, finished = alerts_of(rehearse(rig(), steps, commands=orders))
    assert paused.title.startswith("SIMULATED") and paused.title.endswith(": paused") and not paused.urgent
    assert "mark the cracks" in paused.body and "cycle 1 of 2, load point 4" in paused.body
    assert finished.title.endswith(": finished") and "cycle 2 of 2" in finished.body


def test_a_trip_is_told_once_with_its_cause(rehearse, alerts_of):
    limits = limit("force", "-50 kN", "50 kN") + limit("force", "-50.01 kN", "50.01 kN")
    tripped, stopped = alerts_of(rehearse(rig(limits), protocol(cycles(2), cycles(20))))
    assert tripped.urgent and "force" in tripped.body and "50" in tripped.body
    assert "step 2 of 2, cycle 2 of 2" in tripped.body
    assert stopped.title.endswith(": stopped")


def test_the_same_trip_is_news_again_only_after_the_test_has_moved(run, look_out):
    trip = ("trip", {}, "io is down")
    run.write(events=[trip])
    after = look_out(run.folder)
    assert after(0) == []
    run.write(events=[trip, ("trip", {}, "force is stale")])
    assert len(after(1)) == 1
    run.write([0] * 1000, [0] * 1000)
    run.write(events=[trip, ("trip", {}, "the interlock is open")])
    assert ["interlock" in alert.body for alert in after(1)] == [True]
    run.write(events=[("state", {"state": "running"}), trip])
    assert len(after(1)) == 1


def test_a_record_that_stops_growing_is_told_once_each_time(run, look_out):
    after = look_out(run.folder)
    assert after(5) == []
    (frozen,) = after(2)
    assert "stopped growing" in frozen.body and after(600) == []
    run.write([1], [1])
    assert after(1) == []
    run.store.close()
    (crashed,) = after(0.5)
    assert crashed.urgent and "the engine died while running" in crashed.body
    add_note(run.folder, "the PC froze")
    assert after(600) == [] and look_out(run.folder)(600) == []


def test_a_dead_or_slow_service_delays_no_other(make_inbox, capfd, caplog):
    caplog.set_level("DEBUG")
    slow, refusing, good = make_inbox(), make_inbox(401), make_inbox()
    slow.open.clear()
    notifier = Notifier([slow.url, refusing.url, good.url])
    for number in range(2):
        notifier.send(Alert(f"alert {number}", "<b>text</b>", urgent=True))
    wait_until(lambda: len(good.messages) == 2 and notifier.warnings(), "the alerts")
    assert [(m["title"], m["message"], m["type"]) for m in good.messages] == [
        (f"alert {number}", "<b>text</b>", "failure") for number in range(2)
    ]
    slow.open.set()
    notifier.close(60)
    assert len(slow.messages) == 2
    assert notifier.warnings() == ["an alert could not be sent to address 2 (json)"]
    said = "".join(capfd.readouterr()) + caplog.text
    assert "could NOT be sent" in said and "s3cret" not in said and "t0ken" not in said


def test_the_test_message(make_inbox, tmp_path, capsys):
    good, refusing = make_inbox(), make_inbox(500)
    (tmp_path / "alerts.txt").write_text(f"# the lab's\r\n\r\n {good.url}\r\n", encoding="utf-16")
    assert main(["web", "--test-alert", "--notify-file", str(tmp_path / "alerts.txt")]) == 0
    assert [message["title"] for message in good.messages] == ["labctl: a test message"]
    assert main(["web", "--test-alert", "--notify", refusing.url]) == 2
    assert "could not be sent to address 1" in capsys.readouterr().err
