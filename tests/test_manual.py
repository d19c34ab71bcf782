"""The manual's examples run, its links lead somewhere, and the public API is what it lists."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from benches import EXAMPLES, LVDT, rig_text

import labctl
import labctl.testing
from labctl.cli import main
from labctl.engine.remote.actions import ACTIONS
from labctl.rig.load import parse_rig
from labctl.sequence.protocol import Origin, Protocol

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(name, language):
    found = re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)
    assert found
    return found


def session(name):
    """The commands in a page's console blocks, each with the lines of output that the page shows."""
    steps = []
    for line in "".join(blocks(name, "console")).splitlines():
        if line.startswith("$ "):
            steps.append((shlex.split(line[2:]), []))
        elif line not in ("", "..."):
            steps[-1][1].append(line)
    return steps


def wording(line):
    """A line without its numbers and spacing, which may differ from one computer to another."""
    return " ".join(re.sub(r"[-+]?\d[\d.,]*(e-\d+)?", "0", line.replace("\\", "/")).split())


@pytest.fixture
def follow(monkeypatch, capsys):
    """Runs one command of a page, with `more` flags for its name, and looks for the output that is shown."""

    def follow(command, shown, more=None, status=0):
        program, *words = command
        if program == "cd":
            monkeypatch.chdir(words[0])
            return
        assert main([*words, *(more or {}).get(words[0], "").split()]) == status, command
        printed = {wording(line) for line in "".join(capsys.readouterr()).splitlines()}
        assert [line for line in shown if wording(line) not in printed] == [], command

    return follow


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """A folder with the example's files, whose protocol is made quicker."""
    monkeypatch.chdir(tmp_path)
    assert main(["init", "."]) == 0
    file = tmp_path / "protocol.toml"
    file.write_text(re.sub("load_points = .*", "", file.read_text()).replace('"0.1 in/s"', '"0.5 in/s"'))
    return tmp_path


def test_the_rig_page(rehearse):
    first, *more = blocks("rig.md", "toml")
    channels = "".join(
        block.split("\n\n")[0].removeprefix("[channels]") + "\n" for block in more if "[channels]" in block
    )
    rest = "".join(re.sub(r"\[channels\].*?(\n\n|$)", "", block, flags=re.DOTALL) for block in more)
    rig = parse_rig(first + channels + rest)
    assert len(rig.channels) == 9 and len(rig.derived) == 2 and rig.safety.heartbeat
    assert rehearse(rig, Protocol(Origin("p", '[[steps]]\namplitude = "3 mm"'))).state == "finished"


@pytest.mark.parametrize("text", blocks("protocols.md", "toml"))
def test_the_protocol_page(rehearse, text):
    protocol = Protocol(Origin("protocols.md", text, {"height": "1 m", "rate": "14 mm/s"}))
    assert rehearse(EXAMPLES / "bidirectional" / "rig.toml", protocol).state == "finished"


def test_the_page_on_evaluating_a_file(tmp_path, monkeypatch, follow):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "docs" / "wall.csv", ".")
    assert Path("wall.csv").read_text().startswith(blocks("evaluate.md", "text")[0])
    for command, shown in session("evaluate.md"):
        follow(command, shown)


def test_the_page_on_rehearsing(tmp_path, monkeypatch, follow):
    monkeypatch.chdir(tmp_path)
    more = {"run": "--headless --unattended --speed max", "replay": "--headless --speed max"}
    for command, shown in session("first-test.md"):
        follow(command, shown, more, status=3 if "--fault" in command else 0)
    assert Path("report.html").exists() and Path("rehearsal.events.csv").exists()


def test_the_page_on_wiring(tmp_path, monkeypatch, follow):
    monkeypatch.chdir(tmp_path)
    (rig,) = blocks("wiring.md", "toml")
    Path("rig.toml").write_text(rig, encoding="utf-8")
    for command, shown in session("wiring.md"):
        follow(command, shown, {"channels": "--sim", "check": "--sim", "jog": "--sim --unattended"})


def test_the_wiring_diagram_has_the_ports_of_its_rig_file():
    ports = re.findall(r'"io\.(\w+)"', blocks("wiring.md", "toml")[0])
    assert set(re.findall(r">([A-Z]+\d)<", page("wiring.svg"))) == set(ports)


def test_the_page_on_watching_other_software(tmp_path, monkeypatch, follow):
    monkeypatch.chdir(tmp_path)
    for command, shown in session("monitor.md"):
        follow(command, shown)


def test_the_page_on_the_test_day(lab, follow):
    rehearsing = "--sim --speed max --headless --unattended"
    more = {
        "channels": "--sim --fault open-gauge:hoop_3@0s",
        "zero": "--sim",
        "check": "--sim",
        "run": f"{rehearsing} --fault unplug@cycle2",
        "resume": rehearsing,
    }
    for command, shown in session("test-day.md"):
        if command[1] not in ("ctl", "status"):  # these need an engine that waits for its operator
            follow(command, shown, more, status=3 if command[1] == "run" else 0)
    assert "From the packet" in Path("day-1.html").read_text(encoding="utf-8")


def test_the_page_on_the_test_day_lists_every_order():
    table = page("test-day.md").partition("### All the orders")[2]
    cells = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)[1:]
    assert {name for cell in cells for name in re.findall(r"(?:^|, )`([a-z-]+)", cell)} == set(ACTIONS)


def test_the_page_on_the_chapter_quotes_the_wall_example():
    """tests/report/test_study.py runs that example's commands, which take too long to repeat here."""

    def lines(text):
        return {line.partition("#")[0].strip() for line in text.splitlines()}

    example = (EXAMPLES / "wall" / "study.toml").read_text(encoding="utf-8")
    assert lines(blocks("chapter.md", "toml")[0]) <= lines(example)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_commands_and_their_flags_exist(path):
    code = "".join(re.findall(r"```\w*\n(.*?)```", path.read_text(encoding="utf-8"), re.DOTALL))
    for line in re.findall(r"^(?:\$ )?labctl ([a-z].*)", code, re.MULTILINE):
        words = shlex.split(line.replace("[--", "--").replace("]", ""), comments=True)
        assert main([*words, "--help"]) == 0, line
        assert words[0] != "ctl" or words[2] in ACTIONS, line


def test_a_record_is_read_with_sqlite_and_numpy_alone(lab, capsys):
    labctl.run("rig.toml", "protocol.toml", "run", sim=True)
    Path("plain.py").write_text(blocks("record.md", "python")[0])
    names = runpy.run_path("plain.py")
    names["db"].close()
    assert names["newtons"].max() / 1000 == pytest.approx(
        labctl.read_frame("run", units="si")["force [kN]"].max()
    )


def test_the_python_page(lab, capsys):
    script, tests = blocks("python.md", "python")
    Path("script.py").write_text(script)
    runpy.run_path("script.py")
    assert capsys.readouterr().out.endswith("finished 30\n")
    Path("test_my_rig.py").write_text(tests)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:pytest-qt"], capture_output=True, text=True
    )
    assert "2 passed" in done.stdout, done.stdout


def test_the_public_names_are_those_that_the_manual_lists():
    cells = re.findall(r"^\| (`.*?) \|", page("python.md"), re.MULTILINE)
    listed = {name for cell in cells for name in re.findall(r"`(\w+)[`(]", cell)}
    assert listed == {*labctl.__all__, *labctl.testing.__all__}
    assert all(getattr(labctl, name) for name in labctl.__all__)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    text = path.read_text(encoding="utf-8")
    assert "pip install labctl\n" not in text and "pip install labctl " not in text
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = path.parent / file if file else path
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_the_analysis_and_data_file_pages(lab):
    labctl.run("rig.toml", "protocol.toml", "run", sim=True)
    Path("pages.py").write_text(blocks("analysis.md", "python")[0] + blocks("data-files.md", "python")[0])
    code = "from pages import *; print(result.to_dict()['yield']['positive']['eeep']['x'], len(notes))"
    environment = {**os.environ, "MPLBACKEND": "agg"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.stdout.startswith("6.85") and done.stdout.endswith(" 0\n"), done.stderr


def test_the_simulator_page(rehearse):
    text = rig_text(channels=LVDT.replace("tip", "base_slip")).partition("[sim.specimen]")[0]
    table = re.sub("cycling = .*", "", blocks("simulator.md", "toml")[0])
    frame = rehearse(parse_rig(text + table), Protocol(Origin("p", '[[steps]]\nto = "10 mm"'))).frame()
    # Half of the slack is taken up before the specimen moves.
    assert frame[["force [kN]", "base_slip [mm]"]].iloc[-1].tolist() == pytest.approx([60, 0.27], rel=0.1)
