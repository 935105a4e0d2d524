"""The README and the manual say what is so, in a reader's words. ``make docs`` runs the scripts."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hark_pin
from docs.extensions import printed
from hark_pin.calibrations import compare_with_published

ROOT = Path(__file__).parent.parent
README = (ROOT / "README.md").read_text("utf-8")
SCRIPTS = sorted([*ROOT.glob("examples/*/*.py"), *ROOT.glob("docs/scripts/*/*.py")])
PAGES = [*ROOT.glob("docs/*.rst"), *ROOT.glob("docs/explanation/*"), *ROOT.glob("docs/*/*.rst")]
PRIVATE_WORDS = re.compile(
    r"\b(flags?|knots?|ladders?|(?<!Walras' )laws?(?!\s+(# )?of\W+motion))\b"
)


def run_readme():
    names = {}
    for block in re.findall(r"```python\n(.*?)```", README, re.DOTALL):
        exec(block, names)
    return names


def read_readme_row(label):
    cells = re.search(rf"^\| {label}[^|]*\|(.*)\|$", README, re.MULTILINE)[1]
    return [float(x) for x in cells.split("|")]


@pytest.mark.slow
def test_the_readme_shows_what_its_code_gives(capsys):
    shares = run_readme()["shares"]
    said = ", ".join(re.findall(r"print.*# .*: (.*)", README))
    assert ", ".join(capsys.readouterr().out.split()) == said
    assert read_readme_row("hark_pin") == pytest.approx(shares, abs=0.05)
    published = compare_with_published("cst_shares").loc["Published"]
    assert read_readme_row("Published") == published.tolist()[1:]


def test_the_readmes_links_lead_to_files():
    links = [x for x in re.findall(r"\]\((.+?)\)", README) if "://" not in x]
    assert links and [x for x in links if not (ROOT / x).exists()] == []


def list_imports(script):
    for node in ast.walk(ast.parse(script.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{x.name}" for x in node.names)
        elif isinstance(node, ast.Import):
            yield from (x.name for x in node.names)


def test_scripts_import_only_public_names():
    modules = hark_pin, hark_pin.calibrations
    public = {"hark_pin"} | {f"{x.__name__}.{name}" for x in modules for name in x.__all__}
    used = {name for x in SCRIPTS for name in list_imports(x) if name.startswith("hark_pin")}
    assert len(used) > 20 and used - public == set()


def list_public_docstrings():
    for module in (hark_pin, hark_pin.calibrations):
        for item in (getattr(module, name) for name in module.__all__):
            yield item.__doc__
            ours = [x for x in getattr(item, "__mro__", ()) if x.__module__.startswith("hark_pin")]
            for name, member in (pair for kind in ours for pair in vars(kind).items()):
                if name[0] != "_" and (inspect.isfunction(member) or isinstance(member, property)):
                    yield member.__doc__


def list_messages():
    """Text with a space in it, other than a docstring."""
    for path in ROOT.glob("hark_pin/**/*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {x.value for x in nodes if isinstance(x, ast.Expr)}
        texts = (x.value for x in nodes if isinstance(x, ast.Constant) and x not in docstrings)
        yield from (x for x in texts if isinstance(x, str) and " " in x)


def test_readers_meet_none_of_the_codes_private_words():
    built, for_developers = {"howto", "tutorial", "gallery"}, "architecture"
    pages = [x for x in PAGES if x.parent.name not in built and x.stem != for_developers]
    texts = [README, *(x.read_text("utf-8") for x in [*pages, *SCRIPTS])]
    texts += [*filter(None, list_public_docstrings()), *list_messages()]
    found = [x[m.start() : m.end() + 40] for x in texts for m in PRIVATE_WORDS.finditer(x)]
    assert len(texts) > 500 and found == []


def test_a_printed_table_reaches_the_page_with_its_figures_and_in_order():
    printed._collect("Before", 1)
    index = pd.Index(["x", "y"], name="age")
    printed._collect(pd.DataFrame({"a_*": [-1.5, np.nan], "b": [2, 30]}, index))
    printed._collect("After")
    page = printed.scrape(None, None, None)
    cells = re.findall(r"^   [* ] -(.*)", page, re.MULTILINE)
    assert [x.strip() for x in cells] == ["age", r"a\_\*", "b", "x", r"\-1.5", "2", "y", "", "30"]
    assert page.index("Before 1") < page.index("list-table") < page.index("After")
    assert printed.scrape(None, None, None) == ""
    with pytest.raises(ValueError, match="leave out part"):
        printed._collect(pd.DataFrame(np.ones((1000, 2))))


@pytest.mark.slow
def test_the_cluster_script_runs_from_a_terminal(tmp_path):
    """Its workers import it there, which they do not when the manual is built."""
    command = [sys.executable, ROOT / "docs/scripts/howto/cluster.py"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr
    agent = hark_pin.PINIndShockConsumerType(cycles=0, CRRA=2.0, PermShkStd=[0.1])
    capital = hark_pin.AiyagariMarket([agent], DeprRte=0.08).solve().K
    assert f"{capital:.4f}" in run.stdout.splitlines()[-1]
