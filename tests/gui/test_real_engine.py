"""The real buttons, against real engines in processes of their own."""

import re
from types import SimpleNamespace

import pytest
from PySide6.QtCore import QSettings, Qt
from PySide6.QtGui import QImage

from labctl.examples import write_example
from labctl.gui.launcher.dialog import Launcher
from labctl.gui.order_sender import OrderSender
from labctl.live.player import Player
from labctl.record.reader import Record
from labctl.record.status import read_status
from labctl.rig.zeros import load_zeros

PATIENCE = 60_000
INCH = 0.0254


@pytest.fixture
def lab(qtbot, open_window, tmp_path):
    """A launcher, and the hands to work it and the window that it opens."""
    settings = QSettings(str(tmp_path / "window.ini"), QSettings.Format.IniFormat)
    lab = SimpleNamespace(launcher=Launcher(settings), settings=settings, engines=[])
    lab.launcher.show()
    lab.until = lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def click(button):
        lab.until(lambda: button.isEnabled() and button.isVisible())
        qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    def connect():
        click(lab.launcher.go)
        lab.engines.append(lab.launcher.engine)
        lab.until(lambda: lab.launcher.opened or lab.launcher.go.isEnabled())
        if lab.launcher.opened:
            window = open_window(opened=lab.launcher.opened)
            window.start()
            lab.until(window.driver.attached.is_set)
            return window
        return None

    def order(window, action, text=None):
        """Gives the engine's refusal, if there is one."""
        click(window.controls.buttons[action])
        question = window.question
        if text is not None:
            question.body.focusProxy().selectAll()
            qtbot.keyClicks(question.body.focusProxy(), text)
        click(question.yes)
        lab.until(lambda: question.isHidden() or question.refusal.isVisible())
        return question.refusal.text() if question.isVisible() else ""

    def confirm(window, button, state):
        click(button)
        click(window.question.yes)
        lab.until(lambda: window.scene.state == state)

    lab.click, lab.connect, lab.order, lab.confirm = click, connect, order, confirm
    yield lab
    lab.launcher.close()
    lab.launcher.deleteLater()
    for engine in filter(None, lab.engines):
        engine.process.kill()
        engine.process.wait()


def rehearsal(lab, folder):
    """The example, less the gauges that make each of its scans take seconds."""
    write_example("exterior-joint", folder)
    rig = folder / "rig.toml"
    text = re.sub(r"(?m)^(column_bar|hoop|beam_bar(?!_1 ))_.*\n", "", rig.read_text(encoding="utf-8"))
    rig.write_text(text, encoding="utf-8")
    form = lab.launcher.run
    form.rig.chosen(rig)
    form.protocol.chosen(folder / "protocol.toml")
    form.simulate.setChecked(True)
    form.speed.setCurrentIndex(form.speed.findData("5"))
    return form


def test_a_test_day(lab, tmp_path, qtbot):
    form = rehearsal(lab, tmp_path / "files")
    form.look()
    form.parameters["delta_y"].setText("1 in")
    window = lab.connect()
    controls, question, run = window.controls, window.question, window.driver.run
    assert window.scene.state == "ready" and "Preflight" in window.loop_view.notes.toPlainText()
    assert {"Protocol", "Channels"} <= set(window.workspace.in_view())
    assert lab.order(window, "zero") == ""

    lab.confirm(window, controls.go, "running")
    lab.until(lambda: window.scene.values["displacement"] > 0.1)
    assert window.footer.target.value == "+1.5 in" and controls.buttons["zero"].isHidden()
    qtbot.keyClick(window, Qt.Key.Key_Escape)
    lab.until(lambda: window.scene.state == "holding")
    before = window.scene.status["commands"]["ram"]
    assert "unit" in lab.order(window, "jog", "2")
    assert lab.order(window, "jog", "0.05 in") == ""
    lab.until(lambda: window.scene.status["reason"] == "jogging is done")
    assert window.scene.status["commands"]["ram"] == pytest.approx(before + 0.05 * INCH, abs=1e-5)

    for armed in (True, False):
        lab.click(controls.at_peak)
        lab.until(lambda armed=armed: ("cancel" in controls.at_peak.text()) == armed)
        assert read_status(run)[0]["hold_at_peak"] == armed

    assert lab.order(window, "note", "<b>first</b> crack") == ""
    QImage(4, 4, QImage.Format.Format_RGB32).save(str(tmp_path / "crack.png"))
    controls.forms["photo"].file.setText(str(tmp_path / "crack.png"))
    assert lab.order(window, "photo", "north face") == ""
    assert (run / "photos" / "001-crack.png").is_file()
    assert lab.order(window, "set", "0.2 in/s") == ""
    assert lab.order(window, "yield", "0.8 in") == ""
    assert lab.order(window, "repeat") == ""
    lab.until(lambda: window.scene.status["parameters"]["delta_y"] == "0.8 in")
    assert window.scene.status["parameters"]["rate"] == "0.2 in/s"
    points = window.scene.load_points
    lab.click(controls.buttons["scan"])
    lab.until(lambda: window.scene.load_points == points + 1)

    lab.click(controls.buttons["amend"])
    editor = controls.forms["amend"].editor
    # The first level, at 1.5 times yield, is under way.
    assert 'from = "(1.5 * delta_y) + 1 * (0.5 * delta_y)"' in editor.toPlainText()
    editor.setPlainText(too_far := '[[steps]]\namplitude = "9 in"\n')
    assert "stroke" in lab.order(window, "amend") and editor.toPlainText() == too_far
    editor.setPlainText(steps := '[[steps]]\namplitude = "0.3 in"\n')
    lab.click(question.yes)
    lab.until(lambda: question.isHidden() and window.scene.snapshot.steps == steps)
    assert lab.order(window, "skip") == ""

    assert lab.order(window, "unload") == ""
    lab.until(lambda: window.scene.status["reason"] == "unloading is done")
    assert abs(window.scene.values["force"]) < 0.5
    window.workspace.bring_up("Log")
    log = window.workspace.panels["Log"]
    lab.until(lambda: {"<b>first</b> crack", "north face"} <= {row[3] for row in log.texts()})
    lab.confirm(window, controls.stop, "stopped")
    assert lab.engines[0].process.wait(30) == 3
    assert lab.settings.value("recent") == str(run)


def test_a_lost_window_holds_another_takes_over_and_a_crash_is_resumed(lab, tmp_path, open_window):
    rehearsal(lab, tmp_path / "files")
    first = lab.connect()
    run = SimpleNamespace(folder=first.driver.run)
    lab.confirm(first, first.controls.go, "running")
    second = open_window(run)
    second.start()
    assert second.controls.go.isHidden() and "--operator" in second.controls.watching.text()
    first.close_now()
    lab.until(lambda: second.scene.state == "holding")
    assert "window" in second.banner.reason.text()
    lab.click(second.controls.take)
    lab.click(second.question.yes)
    lab.until(second.driver.attached.is_set)
    lab.confirm(second, second.controls.go, "running")
    lab.until(lambda: second.scene.values["displacement"] > 0.1)

    lab.engines[0].process.kill()
    lab.until(lambda: second.scene.state == "crashed" and not second.driver.operator)
    lab.click(second.controls.go)
    lab.click(second.question.yes)
    lab.engines.append(second.controls.engine)
    lab.until(lambda: second.scene.state == "ready" and second.driver.attached.is_set())
    lab.confirm(second, second.controls.go, "running")
    lab.confirm(second, second.controls.stop, "stopped")
    with Record(run.folder) as record:
        assert second.feed.catch_up().rows == len(record.series("force")["force"].time)


def test_a_refusal_is_explained_and_an_unstarted_engine_ends_with_its_window(lab, tmp_path):
    form = rehearsal(lab, tmp_path / "files")
    form.protocol.field.setText("aci-374.1")
    form.look()
    form.parameters["height"].setText("100 m")
    assert lab.connect() is None
    assert "stroke" in lab.launcher.message.toPlainText() and not form.out.path("").exists()
    form.parameters["height"].setText("60 in")
    window = lab.connect()
    assert window.close()
    assert lab.engines[-1].process.wait(30) == 3
    assert read_status(form.out.path(""))[0]["state"] == "stopped"


def test_an_engine_that_is_still_connecting_ends_with_the_launcher(lab, tmp_path):
    rehearsal(lab, tmp_path / "files")
    lab.click(lab.launcher.go)
    lab.engines.append(engine := lab.launcher.engine)
    lab.launcher.close()
    assert engine.process.wait(30) != 0 and lab.launcher.opened is None


def test_an_example_is_written_and_then_monitored(lab, tmp_path):
    launcher = lab.launcher
    lab.click(launcher.tabs["Try an example"])
    launcher.home.chosen(tmp_path / "example")
    lab.click(launcher.go)
    assert launcher.run.picture.isVisible() and "6 cycles" in launcher.run.about.text()
    assert launcher.run.arguments()[0][-3:-1] == ["--sim", "--speed=20"]
    lab.click(launcher.tabs["Monitor"])
    lab.click(launcher.go)
    assert launcher.message.toPlainText() == "Choose a rig file."
    launcher.monitor.rig.chosen(tmp_path / "example" / "rig.toml")
    launcher.monitor.simulate.setChecked(True)
    window = lab.connect()
    assert window.scene.subject.monitor
    lab.confirm(window, window.controls.stop, "finished")


@pytest.mark.parametrize(("state", "driver"), [("running", OrderSender), ("stopped", Player)])
def test_the_launcher_opens_a_run_live_or_as_a_replay(lab, run, tmp_path, state, driver):
    launcher = lab.launcher
    run.write([1], [1], state=state)
    lab.click(launcher.tabs["Open"])
    launcher.source.chosen(tmp_path / "none.csv")
    assert lab.connect() is None and "none.csv" in launcher.message.toPlainText()
    launcher.source.chosen(run.folder)
    lab.click(launcher.go)
    lab.until(lambda: launcher.opened)
    launcher.opened.feed.close()
    assert isinstance(launcher.opened.driver, driver) and not getattr(
        launcher.opened.driver, "operator", False
    )


def test_channels_are_checked_and_saved_zeros_reach_the_run(lab, tmp_path):
    form = rehearsal(lab, tmp_path / "files")
    lab.click(form.check)
    lab.until(form.channels.isVisible)
    assert ["force", "io.AIN1"] in [row[:2] for row in form.channels.texts()]
    assert "All 5 channels read well" in lab.launcher.message.toPlainText()
    lab.click(form.save_zeros)
    lab.until(lambda: form.zeros.text)
    saved = load_zeros(form.zeros.path("")).zeros
    window = lab.connect()
    with Record(window.driver.run) as record:
        used = {channel: raw for channel, _, raw in record.zeros()}
    assert used["beam_bar_1"] == pytest.approx(float(saved["beam_bar_1"].raw.split()[0]), rel=1e-9)
