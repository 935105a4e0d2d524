"""The package as a stranger meets it: import, command line, README and manual."""

import doctest
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import hark_pin
from hark_pin.__main__ import _main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "docs/tutorial.rst", *sorted((ROOT / "docs/howto").glob("*.rst"))]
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
    assert re.search(r"K +53\.1196 +54\.48", capsys.readouterr().out)
    assert (tmp_path / "wealth.png").read_bytes().startswith(b"\x89PNG")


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


def test_the_readme_example_prints_what_it_says(capsys):
    example = re.search(
        r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL
    )[1]
    exec(example, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print.*# (.*)", example)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_manuals_code_runs_without_our_warnings(page):
    blocks = re.findall(r"code-block:: python\n((?:\n|   .*\n)+)", page.read_text(encoding="utf-8"))
    assert blocks
    exec("".join(map(textwrap.dedent, blocks)), {"__name__": "manual"})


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
