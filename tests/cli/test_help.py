"""`--help` lists every command under a task, and its examples can be typed."""

import re
import shlex
from importlib import import_module

import pytest
import surface
import typer

from labctl.analysis.yielding import METHODS
from labctl.cli import COMMANDS, main
from labctl.cli.help import EXAMPLES, TASKS, TOPICS


@pytest.fixture(scope="module")
def commands():
    return surface.commands()


def test_each_command_is_under_one_task(capsys):
    assert main(["--help"]) == 0
    sections = dict(re.findall(r"^(\w[\w ]+):\n((?:  .*\n)+)", capsys.readouterr().out, re.MULTILINE))
    listed = {task: re.findall(r"^  (\w+) ", sections[task], re.MULTILINE) for task in TASKS}
    assert sorted(name for names in listed.values() for name in names) == sorted(COMMANDS)
    assert "resume" in listed["Run a test"]


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_shows_its_flags_and_an_example_that_it_accepts(capsys, commands, name):
    assert main([name, "--help"]) == 0
    text = capsys.readouterr().out
    assert text.startswith(f"Usage: labctl {name} ") and text.endswith(f"  {EXAMPLES[name]}\n")
    hidden = {"--wait", "--with-parent", *(["--seed"] if name == "resume" else [])}
    assert set(commands[name]["flags"]) - hidden <= set(re.findall(r"--[\w-]+", text))

    app = typer.Typer()
    app.command()(getattr(import_module(f"labctl.cli.{COMMANDS[name]}"), f"{name}_command"))
    typer.main.get_command(app).make_context(name, shlex.split(EXAMPLES[name])[2:])  # raises if refused


def test_the_topics_name_only_flags_that_exist(commands):
    flags = {flag for command in commands.values() for flag in command["flags"]}
    assert set(" ".join(TOPICS.values()).split()) <= flags


def test_an_argument_is_explained(capsys):
    main(["status", "--help"])
    assert "Arguments:\n  RUN  The folder of a run.\n" in capsys.readouterr().out


def test_the_help_names_every_yield_method(capsys):
    main(["analyze", "--help"])
    assert set(METHODS) <= set(re.findall(r"\w+", capsys.readouterr().out))
