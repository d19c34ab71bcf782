"""The window after the test: results, files, late notes, photos, and the page for a phone."""

import http.client
import json
import time
from urllib.parse import urlsplit

import numpy as np
import pytest
from PySide6.QtCore import QPointF, QSettings, Qt

from labctl.gui.launcher.dialog import Launcher
from labctl.gui.opening import SourceChoice, open_path
from labctl.gui.panels.results import result_rows
from labctl.record.reader import Record

PATIENCE = 120_000
LEFT = Qt.MouseButton.LeftButton


@pytest.fixture
def until(qtbot):
    def wait(window, condition):
        def check():
            time.sleep(0.05)
            window.refresh(everything=True)
            return bool(condition())

        qtbot.waitUntil(check, timeout=PATIENCE)

    return wait


@pytest.fixture
def ended(run):
    """Two cycles, with a photo at each peak."""
    peaks = (10, 80, "red"), (-10, -80, "lime"), (20, 100, "blue"), (-20, -100, "white")
    for point, (mm, kn, colour) in enumerate(peaks, 1):
        run.peak(mm, kn, (point + 1) // 2, point)
        run.photo(f"{point}.jpg", colour, f"<b>{colour}</b>", camera="front")
    run.write(np.linspace(-20, 0, 50), np.linspace(-100, 0, 50))
    run.end()
    return run


def test_esc_after_the_end_is_no_failure(ended, open_window, qtbot, until):
    window = open_window(ended)
    qtbot.keyClick(window, Qt.Key.Key_Escape)
    until(window, lambda: "waiting" not in window.controls.answer.text())
    assert window.controls.answer.text() == "There is nothing to hold: the run has finished."


def test_the_report_and_an_export_are_written_and_nothing_is_replaced_unasked(ended, open_window, until):
    window = open_window(ended)
    finishing, question = window.finishing, window.question
    page = ended.folder.with_name("run0-report.html")
    page.write_text("mine")
    finishing.buttons["Report…"].click()
    question.yes.click()
    assert "exists already" in question.refusal.text() and page.read_text() == "mine"
    question.yes.click()
    until(window, lambda: not finishing.busy)
    assert (
        "Joint 1" in page.read_text(encoding="utf-8") and finishing.open.isVisible() and question.isHidden()
    )

    window.menu["Export…"].trigger()
    export = question.body
    export.kind.setCurrentIndex(export.kind.findText("all data, as CSV"))
    window.loop_view.units.setCurrentIndex(2)
    window.loop_view.units.activated.emit(2)
    question.yes.click()
    until(window, lambda: not finishing.busy)
    assert "force [kip]" in ended.folder.with_name("run0-data.csv").read_text(encoding="utf-8-sig")


def test_a_refusal_stays_in_the_form(ended, open_window, until, tmp_path):
    window = open_window(ended)
    window.menu["Attach a folder of photos…"].trigger()
    window.question.body.field.chosen(tmp_path)
    window.question.body.offset.setText("5")
    window.question.yes.click()
    until(window, window.question.refusal.isVisible)
    assert "has no unit" in window.question.refusal.text() and window.question.body.offset.text() == "5"


def test_a_note_after_the_end(ended, open_window, qtbot, until):
    window = open_window(opened=open_path(SourceChoice(ended.folder)))
    window.finishing.buttons["Note…"].click()
    qtbot.keyClicks(window.question.body.text, "spalled")
    qtbot.keyClick(window.question.body.text, Qt.Key.Key_Return)
    until(window, lambda: not window.finishing.busy)
    with Record(ended.folder) as record:
        assert record.events()[-1].text == "spalled (added later)"
    assert window.feed.catch_up().events[-1].data == {"later": True}


def test_choosing_a_peak_in_a_replay_shows_its_photo(ended, open_window, qtbot):
    window = open_window(opened=open_path(SourceChoice(ended.folder)))
    plot, photos = window.plot, window.workspace.panels["Photos"]
    at = plot.mapFromScene(plot.box.mapViewToScene(QPointF(20, 100)))
    qtbot.mouseMove(plot.viewport(), at)
    qtbot.mouseClick(plot.viewport(), LEFT, pos=at)
    window.settle()
    assert photos.picker.currentText() == "Cycle 2, positive peak" and window.scene.point == (20, 100)
    assert photos.wall.pictures[0].pixelColor(9, 9).blue() > 240
    (ended.folder / "photos" / "2.jpg").unlink()
    photos.picker.activated.emit(1)
    window.settle()
    assert photos.wall.pictures == ["Not shown: the file is missing"] and window.scene.point == (-10, -80)


def test_results_are_those_of_analyze(ended, open_window):
    window = open_window(ended)
    window.workspace.bring_up("Results")
    window.settle()
    rows = window.workspace.panels["Results"].table.texts()
    assert rows[0][:3] == ["Peak +", "+20 mm", "+100 kN"]
    assert rows[2][:2] == ["Ultimate +", "at least +20 mm"]


def test_a_doubt_and_a_loss_of_strength_stand_beside_their_figures():
    point = {"x": 30.0, "y": 80.0}
    result = {
        "units": {"x": "mm", "y": "kN"},
        "peak": {"positive": point, "negative": None},
        "ultimate": {"positive": point | {"lower_bound": False, "lost_in_cycle": 7}, "negative": None},
        "yield": {"positive": {"park": point | {"ductility": 3.0, "doubt": "it never softened"}}},
    }
    _, ultimate, found = (row.cells for row in result_rows(result))
    assert ultimate[1:] == ["+30 mm", "+80 kN", "", "strength lost in cycle 7"]
    assert found[3:] == ["3.00", "DOUBT: it never softened"]


def test_the_window_starts_the_page_and_it_ends_with_the_window(run, open_window, until):
    run.write([1], [1], state="holding")
    window = open_window(run)
    window.menu["Watch from a phone…"].trigger()
    window.question.yes.click()
    process, phone = window.phone.job.process, window.phone
    try:
        until(window, lambda: phone.url)
        assert phone.code.isVisible() and phone.address.text() == phone.url
        address = urlsplit(phone.url)
        assert address.hostname == "127.0.0.1"
        connection = http.client.HTTPConnection(address.netloc, timeout=60)
        connection.request("GET", f"{address.path}status.json")
        assert json.load(connection.getresponse())["state"] == "holding"
        connection.close()
        window.close_now()
        assert process.wait(60) == 0
    finally:
        process.kill()


def test_the_readouts_are_chosen_and_remembered(run, open_window, qtbot, tmp_path):
    run.scan(1.5)
    run.write([10] * 500, [50] * 500)
    settings = QSettings(str(tmp_path / "window.ini"), QSettings.Format.IniFormat)
    window = open_window(run, settings=settings)
    qtbot.mouseClick(window.readouts, LEFT)
    for picker, name in zip(window.readout_chooser.pickers, ("slip", None, None, "force"), strict=False):
        picker.setCurrentIndex(max(picker.findData(name), 0))
    window.question.yes.click()
    window.settle()
    for each in (window, open_window(run, settings=settings)):
        assert [(figure.caption, figure.value, figure.aside) for figure in each.readouts.figures] == [
            ("slip [mm]", "+1.500", "read 10 s ago"),
            ("force [kN]", "+50.0", ""),
        ]


def test_columns_are_chosen_when_a_file_is_opened(open_window, qtbot, tmp_path):
    (tmp_path / "a.csv").write_text("".join(f"{n % 7},{n % 5},{10 * (n % 5)}\n" for n in range(40)))
    launcher = Launcher()
    qtbot.addWidget(launcher)
    launcher.show()
    launcher.turn_to("Open")
    launcher.source.chosen(tmp_path / "a.csv")
    launcher.go.click()
    qtbot.waitUntil(launcher.go.isEnabled, timeout=PATIENCE)
    assert "Choose one column" in launcher.message.toPlainText()
    for picker, field, column, unit in zip(
        launcher.columns.pickers, launcher.columns.units, (2, 3), ("mm", "kN"), strict=True
    ):
        picker.setCurrentIndex(column)
        field.setText(unit)
    launcher.go.click()
    qtbot.waitUntil(lambda: launcher.opened is not None, timeout=PATIENCE)
    window = open_window(opened=launcher.opened)
    assert window.scene.snapshot.history.extremes(40).x_max == (4, 40) and window.scene.subject.y.unit == "kN"
    assert window.source().evaluation_words()[1:] == ["--x=2", "--y=3", "--x-unit=mm", "--y-unit=kN"]
