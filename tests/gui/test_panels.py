import math
from types import SimpleNamespace

import numpy as np
import pytest
from PySide6.QtCore import QPointF, QSettings, Qt
from PySide6.QtGui import QImage

from labctl.cli import main
from labctl.examples import write_example
from labctl.gui import theme
from labctl.gui.opening import SourceChoice, open_earlier, open_path
from labctl.live.player import Player
from labctl.record.store import Batch
from labctl.summary.trends import MOST_BINS, Trend

LEFT = Qt.MouseButton.LeftButton


def panel(window, name):
    window.workspace.bring_up(name)
    window.settle()
    return window.workspace.panels[name]


def pick(window, picker, value):
    picker.setCurrentIndex(picker.findData(value))
    picker.activated.emit(picker.currentIndex())
    window.settle()


def points(item):
    return np.column_stack(item.getData())


def ellipses(run, levels=((10, 100), (20, 150), (30, 120))):
    """Force leads displacement by 30 degrees, so a cycle's area is π x y sin 30°."""
    angle = np.linspace(0, 2 * np.pi, 401)[1:]
    run.write([0], [0])
    for number, (mm, kn) in enumerate(levels, 1):
        x, y = mm * np.sin(angle), kn * np.sin(angle + np.pi / 6)
        run.write(x[:100], y[:100], [("cycle", {"number": number})])
        run.scan(0, bar=number, hoop=-0.5)
        run.write(x[100:], y[100:], [("load_point", {"number": number})])


def test_the_cycle_table_and_the_backbone(run, open_window):
    ellipses(run)
    run.write([1, 2, 3, 4, 5], [65, 68, 71, 74, 77])
    window = open_window(run)
    rows = panel(window, "Cycles").texts()
    assert rows[1][:5] == ["2", "+20.00", "-20.00", "+150.0", "-150.0"]
    assert [row[5] for row in rows[:3]] == ["100 %", "100 %", "80 %"]
    assert float(rows[1][6]) == pytest.approx(math.pi * 20 * 150 / 2, rel=0.01)
    backbone = points(window.plot.backbone)
    assert backbone[:, 0].min() == pytest.approx(-30) and backbone[:, 1].max() == pytest.approx(150, rel=1e-3)


def test_gauges_and_channels_mark_what_is_dead_and_what_is_old(run, open_window):
    run.scan(0.25, bar=2.4, hoop=1.0)
    run.write([0] * 50, [0] * 50)
    run.scan(0.5, bar=-1.0, hoop=np.nan)
    health = {"scanner": {"ok": False, "detail": "no reply", "last": 1.0}}
    run.write([5] * 500, [40] * 500, dead={"hoop": "open circuit"}, instruments=health)
    window = open_window(run)
    view = panel(window, "Gauges").view
    bar, hoop = view.bars
    assert (bar.share, bar.high, bar.yielded) == (pytest.approx(-0.5), pytest.approx(1.2), True)
    assert hoop.dead == "open circuit" and view.summary.endswith("1 yielded · 1 dead · 10 s old")
    rows = panel(window, "Channels").texts()
    assert rows[0][:2] == ["hoop: open circuit", "DEAD"]
    assert ["force", "+40.0", "kN", ""] in rows and ["bar", "-1000", "µε", "10 s"] in rows
    assert panel(window, "Instruments").texts() == [["scanner", "FAULT", "10 s ago", "no reply"]]


def test_any_channel_in_either_units_with_a_cursor(run, open_window):
    run.write([0, 25.4], [0, 44.482216])
    window = open_window(run)
    loop_view, plot = window.loop_view, window.plot
    pick(window, loop_view.units, "us")
    assert (
        window.scene.point == pytest.approx((1, 10)) and window.readouts.figures[0].caption == "force [kip]"
    )
    plot.scene().sigMouseMoved.emit(plot.box.mapViewToScene(QPointF(0.5, 4)))
    assert loop_view.pointer.text() == "+0.5 in,  +4 kip"
    pick(window, loop_view.across, "drift")
    assert window.scene.point == pytest.approx((1.27, 10))
    pick(window, loop_view.across, "force")
    assert window.scene.point == pytest.approx((10, 1.27))


def test_yield_by_each_method_beside_the_prediction(make_run, open_window):
    run = make_run(
        predicted={"yield_force": 1e5, "negative_yield_force": 8e4, "yield_displacement": 0.01, "height": 2}
    )
    found = {"direction": 1, "channel": "displacement", "force": 95e3}
    curve = found | {"method": "curve", "displacement": 0.012, "used": True}
    gauge = found | {"method": "gauge", "gauge": "bar", "displacement": 0.011, "between": [0.01, 0.015]}
    run.write([0, 20], [0, 110], [("yield", curve), ("yield", gauge)])
    window = open_window(run)
    assert panel(window, "Yield").texts() == [
        ["curve", "+12 mm", "+95 kN", "USED for the amplitudes"],
        ["gauge bar", "+11 mm", "+95 kN", "between scans at +10 mm and +15 mm"],
        ["predicted", "+10 mm", "+100 kN", "from the specimen file"],
    ]
    assert points(window.plot.yields) == pytest.approx(np.array([[12, 95], [11, 95]]))
    assert points(window.plot.predicted[0])[[1, 5]] == pytest.approx(np.array([[-8, -80], [10, 100]]))
    pick(window, window.loop_view.across, "drift")
    assert points(window.plot.predicted[0])[5] == pytest.approx([0.5, 100])
    pick(window, window.loop_view.up, "ram.command")
    assert "prediction" not in window.plot.drawn and "yield" not in window.plot.drawn


def test_an_earlier_test_is_converted_or_else_left_out(run, open_window, tmp_path):
    run.write([0, 5], [0, 5])
    window = open_window(run)
    plot, file = window.plot, tmp_path / "old.csv"
    file.write_text("Displacement [in],Force [kip]\n0,0\n1,-10\n2,-20\n")
    plot.underlays.open_earlier(lambda: open_earlier(SourceChoice(file)))
    window.settle()
    at = plot.mapFromScene(plot.box.mapViewToScene(QPointF(38.1, -66.72)))
    image = plot.viewport().grab().toImage()
    assert theme.ink.earlier in {
        image.pixelColor(at.x() + a, at.y() + b).name() for a in range(-6, 7) for b in range(-3, 4)
    }
    pick(window, window.loop_view.across, "slip")
    assert "earlier" not in plot.drawn and "lacks these channels" in window.loop_view.remark.text()
    plot.underlays.open_earlier(lambda: open_earlier(SourceChoice(tmp_path / "absent.csv")))
    window.settle()
    assert "absent.csv" in window.loop_view.remark.text() and window.banner.stale.isHidden()


@pytest.mark.parametrize("shift", [0, 40, -40])
def test_no_peak_label_covers_the_loop(run, open_window, shift):
    angle = np.linspace(0, 2 * np.pi, 300)
    run.write(x := shift + 40 * np.sin(angle), y := shift + 50 * np.sin(angle + 0.5))
    plot = open_window(run).plot
    labels = [label for label in plot.peak_labels if label.isVisible()]
    assert len(labels) >= 3
    for label in labels:
        room = label.textItem.sceneBoundingRect()
        assert not any(
            room.contains(plot.box.mapViewToScene(QPointF(a, b))) for a, b in zip(x, y, strict=True)
        )


def test_the_protocol_shows_the_present_place_and_follows_an_amendment(run, open_window):
    window = open_window(run)
    for version, peak in ((1, 0.04), (2, 0.02)):
        batch = Batch()
        batch.state("plan", {"time": [0, 10, 20, 30], "axes": {"x": [0, peak, 0, None]}, "unit": "mm"})
        run.write([0], [0], batch=batch, plan_time=5.0, plan_version=version)
        assert points(panel(window, "Protocol").points) == pytest.approx(np.array([[5, peak * 500]]))


def test_a_strip_keeps_a_spike_and_breaks_at_a_gap(run, open_window):
    force = np.zeros(20_000)
    force[777] = 90
    run.write(force, force)
    run.time += 60
    run.write([0] * 50, [0] * 50)
    time, value = panel(open_window(run), "Strips").strips[0].line.getData()
    assert np.nanmax(value) == pytest.approx(90) and time[np.isnan(value)] == pytest.approx([460], abs=2)


def test_a_trend_is_bounded_and_loses_no_extreme():
    values, whole = np.random.default_rng(1).normal(size=400_000), Trend.empty(1, 0.01)
    for part in np.array_split(np.arange(len(values)), 37):
        whole = whole.whole_with(part * 0.02, [values[part]])
    assert len(whole.time) <= MOST_BINS
    assert (whole.low.min(), whole.high.max()) == (values.min(), values.max())
    assert whole.last[0].tolist() == values[np.round(whole.time / 0.02).astype(int)].tolist()


@pytest.mark.parametrize(
    ("mm", "status", "words", "detail"),
    [
        (-5, {}, "▼ GO TO -20 mm", "15.00 mm to go"),
        (-19, {}, "▼ GO TO -20 mm", "slowly: 1.00 mm to go"),
        (-20.05, {}, "STOP", "at -20 mm"),
        (-22, {}, "STOP", "2.00 mm past -20 mm"),
        (np.nan, {}, "STOP", "no reading of displacement"),
        (-5, {"activity": "scanning at load point 3"}, "STOP AND WAIT", "scanning at load point 3"),
        (-5, {"state": "holding"}, "DO NOT MOVE", ""),
    ],
)
def test_the_hand_on_the_knob_is_guided(make_run, mm, status, words, detail):
    from labctl.gui.panels.approach import guidance
    from labctl.live.record_feed import RecordFeed
    from labctl.live.scene import live_scene

    run = make_run(driven=())
    leg = {"channel": "displacement", "start": 0.0, "target": -0.02, "tolerance": 1e-4}
    run.write([mm], [0], manual=leg, **status)
    feed = RecordFeed(run.folder)
    snapshot = feed.catch_up()
    feed.close()
    assert snapshot.subject.manual and guidance(live_scene(snapshot, snapshot.heard))[:2] == (words, detail)


def test_a_replay_steps_jumps_and_shows_nothing_of_the_future(run, open_window, qtbot, tmp_path):
    ellipses(run)
    run.write(events=[("note", {})])
    window = open_window(run, player=Player(clock=lambda: 0.0))
    steppers = window.footer.steppers

    def step(kind, way):
        qtbot.mouseClick(steppers[kind, way], LEFT)
        window.settle()
        return window.scene.point[0]

    assert [step("point", 1), step("point", 1), step("point", -1)] == pytest.approx([10, 20, 10])
    assert panel(window, "Gauges").view.bars[0][1:4] == pytest.approx((0.5, 0.5, 0.5))
    step("cycle", 1)
    step("cycle", 1)
    assert window.scene.status["cycle"] == 2 and window.scene.extremes.span(0) == pytest.approx((-20, 20))
    assert len(panel(window, "Cycles").texts()) <= 2 and np.abs(points(window.plot.backbone)[:, 0]).max() < 21
    log = panel(window, "Log")
    qtbot.mouseClick(log.viewport(), LEFT, pos=log.visualRect(log.model().index(0, 3)).center())
    window.settle()
    assert window.scene.rows == 1201
    window.save(window.loop_view, tmp_path / "loop")
    assert QImage(str(tmp_path / "loop.png")).size() == window.loop_view.size()
    window.save(window, tmp_path / "loop.png")
    assert "Replace" in window.question.text.text()


def test_a_file_steps_by_its_peaks_and_offers_its_other_columns(open_window, tmp_path):
    angle = np.linspace(0, 4 * np.pi, 801)
    rows = (
        f"{n},{10 * math.sin(a)},{50 * math.sin(a + 0.3)},{'' if n % 100 else n}" for n, a in enumerate(angle)
    )
    (tmp_path / "a.csv").write_text("\n".join(["Time [s],Displacement [mm],Force [kN],Slip [mm]", *rows]))
    opened = open_path(SourceChoice(tmp_path / "a.csv"))
    opened.driver.playing = False
    window = open_window(opened=opened)
    for peak in (10, -10):
        window.footer.step("point", 1)
        window.settle()
        assert window.scene.point[0] == pytest.approx(peak)
    pick(window, window.loop_view.across, "Slip")
    assert window.scene.snapshot.rows == 9 and window.scene.point[0] == 300


def test_the_orbit_of_a_two_way_test(open_window, tmp_path):
    write_example("bidirectional", tmp_path)
    protocol = tmp_path / "short.toml"
    protocol.write_text(
        'rate = "1 cm/s"\n[[steps]]\nto = "1 cm"\naxis = "x"\n[[steps]]\nto = "-0.5 cm"\naxis = "y"\n'
    )
    flags = ["--sim", "--speed", "max", "--unattended", "--headless", "--out", str(tmp_path / "run")]
    assert main(["run", str(tmp_path / "rig.toml"), str(protocol), *flags]) == 0
    opened = open_path(SourceChoice(tmp_path / "run"))
    opened.driver.set_speed(math.inf)
    window = open_window(opened=opened)
    assert points(panel(window, "Orbit").point)[0] == pytest.approx([1, -0.5], abs=0.02)
    assert window.readouts.figures[1].aside == "displacement_y -0.50"


def test_a_rig_with_one_channel_is_drawn_against_time(open_window, tmp_path):
    rig = tmp_path / "rig.toml"
    rig.write_text(
        'name = "One"\n[instruments.io]\ndriver = "labjack-t7"\naddress = "127.0.0.1:502"\n'
        '[channels]\nheat = { input = "io.AIN0", scale = "1 V/V" }\n'
    )
    flags = ["--sim", "--speed=max", "--headless", "--duration=3 s", f"--out={tmp_path / 'run'}"]
    assert main(["monitor", str(rig), *flags]) == 0
    window = open_window(SimpleNamespace(folder=tmp_path / "run"))
    assert (window.scene.subject.x.name, window.scene.subject.y.name) == ("time", "heat")
    for name in window.workspace.panels:
        panel(window, name)
    assert [row[0] for row in window.workspace.panels["Channels"].texts()] == ["heat"]
    assert "Cycles" not in window.workspace.panels and window.banner.stale.isHidden()


def test_the_layout_and_theme_are_remembered(run, open_window, tmp_path):
    def settings():
        return QSettings(str(tmp_path / "window.ini"), QSettings.Format.IniFormat)

    first = open_window(run, settings=settings())
    first.menu["Light theme"].trigger()
    first.workspace.docks["Gauges"].toggleViewAction().trigger()
    first.workspace.bring_up("Log")
    first.close_now()
    second = open_window(run, settings=settings())
    assert "Log" in second.workspace.in_view() and second.workspace.docks["Gauges"].isHidden()
    assert second.plot.grab().toImage().pixelColor(1, 1).name() == "#ffffff"
    second.menu["Restore the usual layout"].trigger()
    second.settle()
    assert second.workspace.in_view() == ["Protocol", "Gauges"]


@pytest.mark.parametrize("name", theme.THEMES)
def test_text_has_the_contrast_that_wcag_asks(name):
    def light(colour):
        parts = np.array([int(colour[n : n + 2], 16) / 255 for n in (1, 3, 5)])
        return np.where(parts <= 0.04045, parts / 12.92, ((parts + 0.055) / 1.055) ** 2.4) @ [
            0.2126,
            0.7152,
            0.0722,
        ]

    ink = theme.THEMES[name]
    for colour in (ink.text, ink.muted, ink.present, ink.peak, ink.target, ink.limit, ink.predicted):
        low, high = sorted([light(colour), light(ink.panel)])
        assert (high + 0.05) / (low + 0.05) >= 4.5


def test_cycles_have_the_plots_origin_in_a_monitor_that_starts_under_load(make_run, open_window):
    run = make_run(kind="monitor")
    mm = 6 * np.sin(np.linspace(0.2, 6 * np.pi, 3000))
    run.write(mm, 10 * mm)
    assert [row[1:3] for row in panel(open_window(run), "Cycles").texts()[:2]] == [["+6.000", "-6.000"]] * 2


@pytest.mark.parametrize("kn", [-60, -20, 0, 40, 100])
@pytest.mark.parametrize("way", [1, -1])
def test_no_peak_label_covers_the_word_target(run, open_window, way, kn):
    mm = way * np.array([0, 10, -12.3456, 0, 12.3456])
    run.write(mm, way * np.array([0, 100, -100, 0, kn]), targets={"displacement": way * 0.0126})
    plot = open_window(run).plot
    labels = [label for label in plot.peak_labels if label.isVisible()]
    assert "+12.35 mm" in [label.toPlainText() for label in labels]
    word = plot.targets[0].label.sceneBoundingRect()
    assert plot.box.sceneBoundingRect().contains(word.center())
    assert not any(word.intersects(label.sceneBoundingRect()) for label in labels)


def test_the_band_names_one_cause_and_not_one_that_is_gone(run, open_window):
    trips = ["io is down", "force has no reading", "displacement has no reading"]
    run.write([0], [0], state="holding", reason=trips[0], advice="Check the cable.", trips=trips)
    window = open_window(run)
    assert window.banner.reason.text() == "io is down (and 2 more in the log)"
    run.write(trips_cleared=trips[:2])
    window.settle()
    assert window.banner.reason.text() == trips[2]
    run.write(trips_cleared=trips)
    window.settle()
    assert "the cause is gone" in window.banner.reason.text() and "Continue" in window.banner.advice.text()


def test_a_run_that_an_outside_sensor_steered_is_plotted_and_read_out_on_it(run, open_window):
    run.scan(1.5)
    run.write([2], [20], [("peak", {"axis": "x", "channel": "slip", "cycle": 1})])
    window = open_window(run)
    assert window.scene.subject.x.name == "slip"
    assert [figure.caption for figure in window.readouts.figures][:2] == ["force [kN]", "slip [mm]"]
