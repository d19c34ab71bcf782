import math
import threading
from pathlib import Path

import numpy as np
import pytest
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtWidgets import QApplication, QDialog, QFileDialog, QLabel, QLineEdit, QMenu

from labctl.gui.order_sender import OrderSender
from labctl.gui.theme import ink
from labctl.live.feeds import SourceFeed
from labctl.live.player import Player
from labctl.readers.source import Column, Source
from labctl.record.store import Batch

LEFT = Qt.MouseButton.LeftButton
PATIENCE = 20_000


def colours_near(window, x, y, reach=2):
    plot = window.plot
    centre = plot.mapFromScene(plot.getViewBox().mapViewToScene(QPointF(x, y)))
    image, near = plot.viewport().grab().toImage(), range(-reach, reach + 1)
    return {image.pixelColor(centre + QPoint(a, b)).name() for a in near for b in near}


def source(x, y, name="test", columns=("slip", "load")):
    x, y = (Column(n, u, np.asarray(v, float)) for n, u, v in zip(columns, ("mm", "kN"), (x, y), strict=True))
    return Source(name, Path("test.csv"), "delimited text", x, y, None, warnings=[name])


def test_a_running_test_at_a_glance(run, open_window):
    run.write([0, 33, -33], [0, 110, -90], [("cycle", {"number": 1})])
    run.write([-11, 22], [-77, 55], [("cycle", {"number": 2})], cycle=2, cycles=8, progress=0.25)
    run.write(remaining=720, targets={"displacement": 0.044}, activity="moving to +44 mm")
    window = open_window(run)
    assert [(f.caption, f.value) for f in window.readouts.figures] == [
        ("force [kN]", "+55.0"),
        ("displacement [mm]", "+22.00"),
        ("drift [%]", "+1.10"),
    ]
    footer = window.footer
    assert (footer.cycle.value, footer.target.value, footer.time.value) == ("2 of 8", "+44 mm", "12 min")
    assert footer.bar.text() == "25%"
    assert "RUNNING" in window.banner.state.text() and window.banner.reason.text() == "moving to +44 mm"
    assert window.banner.simulated.isHidden() and window.banner.stale.isHidden()
    assert ink.past in colours_near(window, 16.5, 55, reach=4)
    assert ink.present in colours_near(window, 5.5, -11)
    assert colours_near(window, 22, 55) == {ink.text}
    assert ink.target in colours_near(window, 44, 30, reach=5)


def test_zooming_shows_the_detail_again(open_window, qtbot):
    x = np.linspace(0, 100, 200_001)
    y = x.copy()
    y[100_000] += 0.01
    window = open_window(feed=SourceFeed(source(x, y)), player=Player(math.inf))
    window.plot.zoom((49.99, 50.01), (49.99, 50.012))
    window.settle()
    assert ink.present in colours_near(window, 50, 50.01)
    assert ink.present not in colours_near(window, 50.003, 50.01)
    qtbot.mouseClick(window.loop_view.show_all, LEFT)
    window.settle()
    assert ink.present in colours_near(window, 25, 25)


def test_a_trip_a_simulation_and_a_crash_are_marked(make_run, open_window):
    run = make_run(simulated=True)
    run.write(
        [1], [1], state="holding", reason="force is over its limit", advice="Jog back.", trips=["low oil"]
    )
    window = open_window(run)
    banner = window.banner
    assert banner.simulated.isVisible() and "SIMULATED" in window.windowTitle()
    assert (banner.reason.text(), banner.advice.text()) == ("force is over its limit; low oil", "Jog back.")
    run.store._lock.release()
    window.settle()
    assert window.controls.go.text() == "Resume…"
    assert "CRASHED" in banner.state.text() and banner.stale.isVisible()
    assert all(figure.doubtful for figure in window.readouts.figures)


def test_start_shows_preflight_and_asks_first(run, engine, open_window, qtbot):
    batch = Batch()
    batch.state("preflight", [{"level": "warning", "topic": "gauges", "text": "<b>hoop_3</b> is dead"}])
    run.write([0], [0], batch=batch, state="ready")
    window = open_window(run, operator=True)
    assert (
        window.loop_view.notes.isVisible()
        and "WARNING  gauges: <b>hoop_3</b> is dead" in window.loop_view.notes.toPlainText()
    )
    qtbot.mouseClick(window.controls.go, LEFT)
    qtbot.mouseClick(window.question.no, LEFT)
    qtbot.mouseClick(window.controls.stop, LEFT)
    qtbot.mouseClick(window.question.yes, LEFT)
    qtbot.waitUntil(lambda: engine.done == ["stop"], timeout=PATIENCE)
    qtbot.mouseClick(window.controls.go, LEFT)
    assert "Start the test?" in window.question.text.text() and QApplication.activeModalWidget() is None
    qtbot.mouseClick(window.question.yes, LEFT)
    qtbot.waitUntil(lambda: len(engine.done) >= 2, timeout=PATIENCE)
    assert engine.done == ["stop", "continue"]
    run.write(state="running")
    window.settle()
    assert window.loop_view.notes.isHidden() and not window.controls.go.isEnabled()


def test_a_question_is_withdrawn_by_hold_and_by_a_new_trip(run, engine, open_window, qtbot):
    run.write([0], [0], state="holding")
    window = open_window(run, operator=True)
    corner = window.controls.hold.mapTo(window, QPoint())
    qtbot.mouseClick(window.controls.go, LEFT)
    qtbot.mousePress(window.controls.hold, LEFT)
    assert window.question.isHidden()
    qtbot.waitUntil(lambda: engine.done == ["hold"], timeout=PATIENCE)
    qtbot.mouseClick(window.controls.go, LEFT)
    run.write(trips=["low oil " * 500], warnings=["x" * 5000])
    window.settle()
    assert window.question.isHidden()
    assert window.controls.hold.mapTo(window, QPoint()) == corner
    assert window.size().toTuple() == (1366, 768)


def test_any_window_holds_by_key_even_from_a_modal_dialog(run, engine, open_window, qtbot):
    window = open_window(run)
    assert window.controls.go.isHidden() and engine.operators == 0
    qtbot.keyClick(window.plot, Qt.Key.Key_Space)
    qtbot.waitUntil(lambda: engine.done == ["hold"], timeout=PATIENCE)
    dialog = QDialog(window, modal=True)
    note = QLineEdit(dialog)
    dialog.show()
    dialog.activateWindow()
    note.setFocus()
    qtbot.waitUntil(note.hasFocus, timeout=PATIENCE)
    qtbot.keyClicks(note, "a crack")
    qtbot.keyClick(note, Qt.Key.Key_Escape)
    qtbot.waitUntil(lambda: engine.done == ["hold", "hold"], timeout=PATIENCE)
    assert note.text() == "a crack"
    dialog.close()


def test_hold_overtakes_a_slow_command_and_has_the_last_word(run, engine, qtbot):
    engine.stalls["continue"] = threading.Event()
    order_sender = OrderSender(run.folder)
    order_sender.send("continue")
    qtbot.waitUntil(lambda: engine.received == ["continue"], timeout=PATIENCE)
    order_sender.send("jog", "2 mm")
    order_sender.send("note", "cracked")
    order_sender.hold()
    qtbot.waitUntil(lambda: engine.done == ["hold"], timeout=PATIENCE)
    engine.stalls["continue"].set()
    qtbot.waitUntil(lambda: "note" in engine.done, timeout=PATIENCE)
    assert engine.done == ["hold", "continue", "hold", "note"]


def test_a_move_is_never_sent_late(run, engine, qtbot, monkeypatch):
    engine.stalls["zero"] = threading.Event()
    order_sender = OrderSender(run.folder)
    order_sender.send("zero")
    qtbot.waitUntil(lambda: engine.received == ["zero"], timeout=PATIENCE)
    monkeypatch.setattr("labctl.gui.order_sender.FRESH", -1.0)
    order_sender.send("continue")
    order_sender.send("note", "cracked")
    engine.stalls["zero"].set()
    qtbot.waitUntil(lambda: "note" in engine.done, timeout=PATIENCE)
    assert engine.done == ["zero", "note"]


def test_a_silent_engine_is_given_nothing_but_hold_and_stop(run, open_window, monkeypatch):
    run.write([0], [0], state="holding")
    window = open_window(run, operator=True)
    controls = window.controls
    controls.buttons["jog"].click()
    assert window.question.isVisible()
    monkeypatch.setattr("labctl.live.scene.STALE_AFTER", -1.0)
    window.refresh()
    assert "UNKNOWN" in window.banner.state.text() and window.question.isHidden()
    assert not any(button.isEnabled() for button in (controls.go, *controls.buttons.values()))
    assert controls.hold.isEnabled() and controls.stop.isEnabled()


def test_neither_a_menu_nor_a_chooser_nor_a_form_keeps_hold_waiting(run, engine, open_window, qtbot):
    run.write([0], [0], state="holding")
    window = open_window(run, operator=True)
    hold = window.controls.hold
    (menu,) = (menu for menu in window.menuBar().findChildren(QMenu) if menu.title() == "&File")
    menu.popup(window.mapToGlobal(QPoint()))
    qtbot.mousePress(menu, LEFT, pos=menu.mapFromGlobal(hold.mapToGlobal(hold.rect().center())))
    qtbot.waitUntil(lambda: engine.done == ["hold"], timeout=PATIENCE)
    window.menu["Compare with a run…"].trigger()
    chooser = window.findChild(QFileDialog)
    assert chooser.isVisible() and QApplication.activeModalWidget() is None
    qtbot.keyClick(chooser, Qt.Key.Key_Escape)
    qtbot.waitUntil(lambda: engine.done == ["hold"] * 2, timeout=PATIENCE)
    chooser.close()
    for name, survives in (("jog", False), ("amend", True)):
        window.controls.buttons[name].click()
        area = window.question.rect().translated(window.question.mapTo(window, QPoint()))
        assert not area.intersects(hold.rect().translated(hold.mapTo(window, QPoint())))
        qtbot.keyClick(window.question.body.focusProxy(), Qt.Key.Key_Return)
        qtbot.keyClick(window.question.body.focusProxy(), Qt.Key.Key_Escape)
        assert window.question.isVisible() is survives
    qtbot.waitUntil(lambda: engine.done == ["hold"] * 4, timeout=PATIENCE)


def test_a_hold_that_fails_says_so(run, open_window, qtbot):
    window = open_window(run)
    qtbot.mouseClick(window.controls.hold, LEFT)
    qtbot.waitUntil(lambda: not window.driver.answers.empty(), timeout=PATIENCE)
    window.refresh()
    assert window.controls.answer.text().startswith("Hold FAILED")


def test_the_operators_window_stays_attached_and_asks_before_closing(run, engine, open_window, qtbot):
    window = open_window(run, operator=True)
    qtbot.waitUntil(lambda: engine.operators == 1, timeout=PATIENCE)
    assert not window.close()
    assert window.isVisible() and engine.operators == 1
    qtbot.mouseClick(window.question.yes, LEFT)
    qtbot.waitUntil(lambda: engine.operators == 0 and engine.done == ["hold"], timeout=PATIENCE)
    assert not window.isVisible()


def test_a_monitor_promises_no_hold(make_run, open_window):
    window = open_window(make_run(kind="monitor"), operator=True)
    assert "hold at the controller" in window.controls.hold.text() and window.controls.go.isHidden()
    assert "RECORDING" in window.banner.state.text()
    assert list(window.controls.buttons) == ["note", "photo", "scan", "zero"]
    assert not window.close() and "Recording goes on" in window.question.text.text()


def test_a_started_window_follows_the_tail(run, open_window, qtbot):
    window = open_window(run)
    window.start()
    run.write([12], [150])
    qtbot.waitUntil(lambda: window.readouts.figures[0].value == "+150.0", timeout=PATIENCE)


def test_a_fault_in_a_panel_marks_the_picture_stale(run, open_window, monkeypatch):
    window = open_window(run)
    monkeypatch.setattr(window.plot, "show_scene", lambda scene: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        window.refresh()
    window.refresh()
    assert window.banner.stale.isVisible()


def test_users_text_stays_text(open_window):
    markup = "<h1>a&amp;b</h1>{x}"
    window = open_window(feed=SourceFeed(source([0, 1], [0, 1], markup, (markup, "y"))), player=Player())
    assert window.plot.getAxis("bottom").label.toPlainText().strip() == f"{markup} [mm]"
    assert window.banner.reason.text() == markup and markup in window.remarks.toPlainText()
    assert {label.textFormat() for label in window.findChildren(QLabel)} == {Qt.TextFormat.PlainText}


def test_replay_plays_pauses_and_scrubs_back(open_window, qtbot):
    now = [0.0]
    feed = SourceFeed(source([0, 10, 20, 30], [0, 166.83, 20, -167.1]))
    window = open_window(feed=feed, player=Player(clock=lambda: now[0]))
    now[0] = 21
    qtbot.mouseClick(window.footer.play, LEFT)
    now[0] = 100
    window.settle()
    assert window.scene.rows == 3 and window.footer.play.text() == "Play"
    window.footer.slider.setValue(window.footer.slider.maximum())
    window.settle()
    labels = {label.toPlainText() for label in window.plot.peak_labels if label.isVisible()}
    assert {"+166.8 kN", "-167.1 kN"} <= labels
    assert ink.present in colours_near(window, 15, 93.4)
    window.footer.slider.setValue(window.footer.slider.maximum() * 2 // 5)
    window.settle()
    assert window.readouts.figures[0].value == "+166.8"
    assert ink.present not in colours_near(window, 15, 93.4)


def test_a_monitor_offers_zero_and_nothing_that_moves(make_run, open_window):
    run = make_run(kind="monitor", driven=())
    run.write([1], [1], [("cycle", {"number": 1})], cycle=1)
    controls = open_window(run, operator=True).controls
    offered = {name for name, button in controls.buttons.items() if button.isVisible() and button.isEnabled()}
    assert offered == {"note", "photo", "scan", "zero"} and controls.go.isHidden()


def test_what_the_engine_offers_asks_first_and_goes_when_it_is_no_longer_offered(
    run, engine, open_window, qtbot
):
    batch = Batch()
    batch.state("preflight", [{"level": "ok", "topic": "camera", "text": f"front: runs [{'x' * 900}]"}])
    run.write([0], [0], batch=batch, state="holding", offers=["trust slip", "widen", "cameras"])
    window = open_window(run, operator=True)
    offers = window.controls.offers
    offers["cameras"][1].click()
    assert "x" * 900 in window.question.body.commands.toPlainText()
    offers["trust slip"][1].click()
    assert engine.received == [] and window.question.body.argument() == "slip"
    window.question.yes.click()
    qtbot.waitUntil(lambda: not window.driver.answers.empty(), timeout=PATIENCE)
    run.write(offers=["widen"])
    window.settle()
    assert engine.done == ["trust"] and window.question.isHidden()
    assert [name for name, (_, button) in offers.items() if button.isVisible()] == ["widen"]
