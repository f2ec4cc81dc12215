"""Every help screen is whole and fits a terminal, and its examples run."""

import re
import shlex

import click
import pytest

from qiskit_avgdrift.interfaces.cli import avgdrift, main
from qiskit_avgdrift.interfaces.cli.help_text import HEADINGS, heading_of

COMMANDS = avgdrift.commands
SCREENS = {"": avgdrift, **COMMANDS}


def examples_of(command):
    return [line for line in command.examples if not line.startswith("#")]


def options_of(command):
    return [each for each in command.params if isinstance(each, click.Option)]


@pytest.fixture
def screen(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "80")

    def show(name):
        assert main([*name.split(), "--help"]) == 0
        return capsys.readouterr().out

    return show


@pytest.mark.parametrize("name", SCREENS)
def test_a_screen_has_examples_and_is_plain_text_within_80_columns(name, screen):
    text, examples = screen(name), examples_of(SCREENS[name])
    assert examples
    assert all(each.startswith(f"avgdrift {name}") and f"  {each}\n" in text for each in examples)
    assert text.isascii()
    assert not re.search("`|::", text)
    assert max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize("line", [line for each in SCREENS.values() for line in examples_of(each)])
def test_an_example_runs(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(line)[1:]) == 0
    assert "warning" not in capsys.readouterr().err


def test_each_command_is_listed_with_a_whole_sentence(screen):
    listed = " ".join(screen("").split())
    for name, command in COMMANDS.items():
        sentence = command.help.splitlines()[0]
        assert re.fullmatch(r"[A-Z].*[^.]\.", sentence)
        assert f"{name} {sentence}" in listed


@pytest.mark.parametrize("name", COMMANDS)
def test_each_option_is_explained_under_a_heading(name, screen):
    sections = dict(re.findall(r"^(\w.*):\n((?: .*\n)+)", screen(name), re.MULTILINE))
    for option in options_of(COMMANDS[name]):
        assert heading_of(option) in HEADINGS, option.opts
        assert re.search(rf"^  (\S+, )*{option.opts[-1]}\b", sections[heading_of(option)], re.M)
        assert option.help.endswith("."), option.opts


def test_the_headings_and_the_help_name_only_flags_that_exist():
    options = [each for command in COMMANDS.values() for each in options_of(command)]
    known = {"--help", *(flag for each in options for flag in each.opts + each.secondary_opts)}
    texts = [*HEADINGS.values(), *(each.help for each in [*options, *SCREENS.values()])]
    assert set(re.findall(r"--[a-z][a-z-]*", " ".join(texts))) <= known
