"""What a user sees: bars, and results as tables."""

import html
import re
import sys
from types import SimpleNamespace

import pytest

import hark_pin as pin
from hark_pin import _progress
from hark_pin.calibrations import make_harmenberg_notebook, make_ks_jedc
from tests.helpers.own_models import with_own_solver, with_own_steps
from tests.helpers.truths import solved


@pytest.fixture
def at_once(monkeypatch):
    solved(compiled=True).calc_steady_state().calc_gini()  # It may compile.
    monkeypatch.setattr(_progress, "_DELAY", 0.0)


@pytest.mark.parametrize("progress", [True, False])
def test_long_work_shows_a_bar_that_can_be_turned_off(progress, at_once, terminal):
    screen = terminal()
    solved(progress=progress).calc_steady_state().calc_gini()
    assert [task in screen.getvalue() for task in ("Solving", "Adding up")] == [progress] * 2


def test_no_bar_is_drawn_into_a_file(at_once, capsys):
    solved(compiled=True).calc_steady_state().calc_gini()
    assert capsys.readouterr() == ("", "")


@pytest.mark.filterwarnings("error")
def test_a_notebook_without_widgets_gets_a_plain_bar(at_once, monkeypatch, capsys):
    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(_progress, "find_spec", lambda name: None)
    with _progress.show_progress("Waiting", True) as bar:
        bar.due = 0.0
        bar.update()
    out, err = capsys.readouterr()
    assert "Waiting" in out and not err


def test_every_result_is_a_table_that_explains_its_rows():
    market = make_harmenberg_notebook()
    found, agent = market.solve(), market.agents[0]
    people = pin.PINPopulation([pin.PINIndShockConsumerType(cycles=0)])
    results = [
        found,
        found.steady_state,
        agent.check_stationarity(),
        agent.simulate_aggregates(200, 200),
        agent.make_household_block("wage", 5),
        people.calibrate(AtoY=1.0),
        pin.BondMarket(people, BondsToY=0.5).solve(),
        make_ks_jedc(act_T=1500).solve(),
    ]
    for result in results:
        page, rows = result._repr_html_(), result.to_frame().index
        assert all(f"{row}</th>" in page for row in rows)
        assert page.count('<td style="text-align: left">') == len(rows)
        assert 'left"></td>' not in page
        meanings = re.findall(r'left">(.*?)</td>', page)
        lines = repr(result).splitlines()[2:]
        assert len(lines) == len(rows)
        assert all(x.endswith(html.unescape(y)) for x, y in zip(lines, meanings))
    assert f"{found.K:.6g}" in found._repr_html_()
    assert "wRte: wage" in market.calc_transition({"TFP": [0.01]})._repr_html_()


@pytest.mark.parametrize(
    ("options", "fitted"),
    [
        ({"fit_spread": False}, False),
        ({}, True),
        ({"lorenz_targets": [0.1], "percentiles": [0.4]}, True),
    ],
)
def test_a_printed_fit_says_when_it_left_the_spread_alone(options, fitted):
    one = pin.PINPopulation([pin.PINIndShockConsumerType(cycles=0)])
    fit = one.spread("DiscFac", 0.95, 0.01, count=2).calibrate(AtoY=1.0, **options)
    assert (fit.DiscFacSpread != pytest.approx(0.01)) == fitted
    assert repr(fit).count("not fitted") == (0 if fitted else 2)


def test_a_printed_error_says_when_it_leaves_out_the_solvers():
    caveat, basic = "the solver's error comes on top", pin.PINIndShockConsumerType
    agent = solved(compiled=False, PermGroFac=[1.0])
    harks, ours = agent.calc_steady_state(use_solution=True), agent.calc_steady_state()
    assert abs(harks.A - ours.A) > 100 * harks.A_error
    assert caveat in repr(harks) and caveat not in repr(ours)
    for kind in (with_own_steps(basic), with_own_solver(basic)):
        agent = kind(cycles=0, DiscFac=0.85, LivPrb=[0.9], aGridTolerance=1e-2)
        assert caveat not in repr(pin.BondMarket([agent], BondsToY=0.3).solve())
