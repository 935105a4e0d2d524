"""The manual's tables of replication hold what the examples compute."""

import re

import pytest

import hark_pin as pin
from hark_pin.calibrations import compare_with_published, published
from tests.helpers.figures import ROOT, TABLES_OF, list_cells, run_example

# make figures runs these.
SLOW = ("grid_top", "precision", "hundred", "krusell", "income", "sticky", "cstw")


def mark(path):
    is_slow = any(word in path.stem for word in SLOW)
    return pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize("path", [mark(path) for path in TABLES_OF])
def test_our_figures_are_right_to_their_last_digit(path):
    filled = run_example(path)
    assert set(filled) == set(TABLES_OF[path])
    for name, computed in filled.items():
        for row, column, text, decimals in list_cells(name):
            expected = pytest.approx(float(text), abs=10.0**-decimals)
            assert computed.loc[row, column] == expected, (name, row, column)
    if path.stem == "plot_cst_program":  # Against the results stored with the authors' program.
        factor, *shares = filled["cst_shares"].loc["Ours, with that program's shocks and policy"]
        assert factor == pytest.approx(0.98938, abs=3e-5)
        assert shares == pytest.approx([10.05, 37.98, 54.80, 76.37, 89.65, 97.36], abs=0.3)


def test_every_table_has_an_example_and_is_in_the_manual():
    stored = {path.stem for path in published.FOLDER.glob("*.csv")}
    page = (ROOT / "docs/reference/replication.rst").read_text("utf-8")
    assert stored == set(re.findall(r"figures/(\w+)\.csv", page))
    assert stored == {name for names in TABLES_OF.values() for name in names}


def test_a_comparison_never_shows_our_stored_figures_as_computed():
    assert list(compare_with_published("harmenberg_notebook").index) == ["Published"]
    assert compare_with_published("harmenberg_notebook", [1, 2]).loc["Ours"].tolist() == [1, 2]
    with pytest.raises(pin.InvalidInputError, match="needs 1 row"):
        compare_with_published("harmenberg_notebook", [1.0])
