import json
import os
import subprocess
import sys

import pytest
from PySide6.QtGui import QImage

from labctl.cli import main
from labctl.errors import InputError
from labctl.gui import display, theme

linux = pytest.mark.skipif(sys.platform != "linux", reason="X and apt")


@pytest.fixture
def loop(tmp_path):
    file = tmp_path / "loop.csv"
    file.write_text("Displacement [mm],Force [kN]\n0,0\n25.4,166.83\n0,-20\n-50.8,-167.1\n0,15\n")
    return str(file)


def colours(file):
    image = QImage(str(file))
    return {
        image.pixelColor(x, y).name() for x in range(0, image.width(), 3) for y in (35, *range(200, 400, 20))
    }


def test_replay_with_no_display_plays_in_the_terminal(loop, capsys):
    assert main(["replay", loop, "--speed", "max"]) == 0
    printed = capsys.readouterr()
    assert "+166.83 kN and -167.1 kN" in printed.out and "100%" in printed.err


def test_replay_json(loop, capsys):
    assert main(["replay", loop, "--json", "--units", "us"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["x_min"], summary["x_max"]) == pytest.approx((-2, 1))
    assert (summary["samples"], summary["x_unit"], summary["y_unit"]) == (5, "in", "kip")


def test_a_screenshot_needs_no_display(loop, tmp_path):
    unset = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    command = [sys.executable, "-m", "labctl", "replay", loop, "--screenshot", tmp_path / "a.png"]
    subprocess.run(command, env={k: v for k, v in os.environ.items() if k not in unset}, check=True)
    assert theme.THEMES["dark"].present in colours(tmp_path / "a.png")


@pytest.mark.parametrize("command", ["view", "replay"])
def test_a_picture_of_a_simulated_run_is_marked(command, make_run, tmp_path, qapp, monkeypatch):
    monkeypatch.setattr("labctl.gui.app.user_settings", lambda: pytest.fail("the user's settings were read"))
    monkeypatch.setattr("labctl.readers.open_source", lambda *_, **__: pytest.fail("every column was read"))
    run = make_run(simulated=True)
    run.write([0, 30, -30], [0, 100, -100])
    assert main([command, str(run.folder), "--screenshot", str(tmp_path / "a.png")]) == 0
    assert {theme.PURPLE, theme.THEMES["dark"].present} <= colours(tmp_path / "a.png")


def test_refusals(run, tmp_path, capsys, qapp):
    for arguments, words in (
        ([tmp_path / "none"], "no such run"),
        ([run.folder], "use labctl status, or --screenshot"),
        ([run.folder, "--screenshot", tmp_path / "a.png", "--compare", "absent.csv"], "absent.csv"),
        ([run.folder, "--screenshot", tmp_path / "a.png", "--specimen", "absent.toml"], "absent.toml"),
        ([run.folder, "--screenshot", tmp_path / "a.txt"], "does not end in .png"),
        ([run.folder, "--screenshot", tmp_path / "none" / "a.png"], "there is no folder"),
    ):
        assert main(["view", *map(str, arguments)]) == 2
        assert words in capsys.readouterr().err


@linux
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, False),
        ({"DISPLAY": ":1"}, True),
        ({"WAYLAND_DISPLAY": "wayland-0"}, True),
        ({"DISPLAY": ":1", "QT_QPA_PLATFORM": "offscreen"}, False),
    ],
)
def test_has_display(settings, expected, monkeypatch):
    monkeypatch.setattr(os, "environ", settings)
    assert display.has_display() is expected


@linux
def test_a_dead_display_is_refused_not_fatal(monkeypatch, tmp_path):
    monkeypatch.setenv("QT_QPA_PLATFORM", "wayland")
    monkeypatch.setenv("WAYLAND_DISPLAY", str(tmp_path / "no-socket"))
    with pytest.raises(InputError, match="--headless"):
        display.check_window()


@linux
def test_a_missing_library_names_the_apt_command(monkeypatch, tmp_path):
    (tmp_path / "PySide6.py").write_text("raise ImportError('libEGL.so.1: cannot open shared object file')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match=r"(?s)libEGL\.so\.1.*apt-get install libegl1"):
        display.check_window(offscreen=True)


def test_the_commands_and_the_data_path_load_no_qt():
    code = (
        "import sys, labctl.cli.window; assert 'numpy' not in sys.modules;"
        "import labctl.live.record_feed, labctl.live.scene, labctl.gui.plot.raster;"
        "assert 'PySide6' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_launcher_can_be_pictured_too(qapp, tmp_path):
    assert main(["gui", "--screenshot", str(tmp_path / "a.png")]) == 0
    assert (tmp_path / "a.png").stat().st_size > 10_000
