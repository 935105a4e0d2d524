"""The package as a stranger meets it: its import, its command line and its reference."""

import doctest
import re
import subprocess
import sys
from pathlib import Path

import pytest

import hark_pin
from hark_pin.__main__ import _main

ROOT = Path(__file__).parent.parent
IMPORT_QUIETLY = """
import logging, warnings
import HARK.ConsumptionSaving, matplotlib, numpy as np

def describe():
    loggers = [(x.level, list(x.handlers)) for x in (logging.root, logging.getLogger("HARK"))]
    state = np.geterr(), np.random.get_state()[1].tolist(), matplotlib.rcParams["font.size"]
    return list(warnings.filters), loggers, state

before = describe()
import hark_pin
assert describe() == before
"""


def test_importing_prints_nothing_and_changes_nothing_global():
    run = subprocess.run([sys.executable, "-c", IMPORT_QUIETLY], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")


def test_the_command_prints_ours_beside_the_published_and_plots(capsys, tmp_path):
    assert _main(["--plot", str(tmp_path / "wealth.png")]) == 0
    said = capsys.readouterr().out
    assert re.search(r"Capital per head +53\.12 +54\.48", said)
    headings = ["What was solved", "What it means", "How accurate it is", "What to try next"]
    assert re.findall(r"^(\w[\w ]+):", said, re.MULTILINE) == headings
    stated = float(re.search(r"estimated\s+at\s+([\d.]+)%", said)[1]) / 100
    found = hark_pin.calibrations.make_harmenberg_notebook().solve()
    assert stated == pytest.approx(found.K_error / found.K, rel=0.5)
    assert (tmp_path / "wealth.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_commands_advice_works_when_followed(tmp_path):
    def run(command):
        options = {"cwd": tmp_path, "capture_output": True, "text": True, "check": True}
        return subprocess.run(command, shell=True, **options).stdout

    advice = re.findall(r"^ +(.* -m hark_pin .*)", run(f'"{sys.executable}" -m hark_pin'), re.M)
    shares, _, others = map(run, advice)
    assert re.search(r"richest 1%, % +10\.0 +9\.1", shares)
    assert (tmp_path / "plot.png").exists() and "ks_jedc" in others


@pytest.mark.parametrize(
    ("arguments", "code", "text"),
    [
        (["--help"], 0, "ks_jedc"),
        (["nonsense"], 2, "invalid choice"),
        (["--plot", "missing/x.png"], 2, "does not exist"),
        (["--plot", "x.docx"], 2, "must end in"),
    ],
)
def test_the_command_explains_itself(arguments, code, text, capsys):
    with pytest.raises(SystemExit) as stop:
        _main(arguments)
    assert stop.value.code == code
    assert text in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    "name", [name for name in hark_pin.__all__ if ">>>" in (getattr(hark_pin, name).__doc__ or "")]
)
def test_the_references_examples_print_what_they_say(name):
    example = doctest.DocTestParser().get_doctest(getattr(hark_pin, name).__doc__, {}, name, "", 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_every_public_name_is_in_the_reference():
    text = "".join(
        page.read_text(encoding="utf-8") for page in (ROOT / "docs/reference").glob("*.rst")
    )
    listed = set(re.findall(r"\.\. auto\w+:: (?:hark_pin\.)?(\w+)", text))
    assert listed == set(hark_pin.__all__)


def test_no_two_classes_share_a_name():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("hark_pin/**/*.py"))
    names = re.findall(r"^class _?(\w+)", source, re.MULTILINE)
    assert len(names) == len(set(names)) > 50
