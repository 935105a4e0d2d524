import numpy as np
import pytest

import hark_pin as pin
from hark_pin.calibrations import make_harmenberg_notebook
from tests.helpers.truths import STATES, solved


def test_harks_default_agent():
    theirs, ours = (solved(compiled=False).calc_steady_state(given) for given in (True, False))
    assert pytest.approx(0.5147, abs=3e-4) == theirs.A
    assert pytest.approx(0.5115, abs=3e-4) == ours.A
    assert pytest.approx([0.02 * 1.01 / (1 - 0.98 * 1.01)] * 2) == [ours.P, theirs.P]
    assert ours.euler_error < theirs.euler_error / 10


def test_the_budget_adds_up_and_the_flag_does_not_matter():
    steady = solved(kLogInitMean=-np.inf).calc_steady_state()
    assert pytest.approx(0.98 * 1.03 * steady.A + 1.0, rel=1e-12) == steady.M
    assert steady.calc_mean("cNrm", power=1) == pytest.approx(steady.C, rel=1e-12)
    assert steady.calc_mean("aLvl") == pytest.approx(steady.A * steady.P, rel=1e-12)
    assert steady.A == solved(kLogInitMean=-np.inf, neutral_measure=True).calc_steady_state().A


def test_a_short_grid_is_reported():
    market = make_harmenberg_notebook()
    exact, agent = market.solve().steady_state, market.agents[0]
    assert exact.top_share < 1e-3
    agent.solve()
    with pytest.warns(pin.AccuracyWarning, match="aXtraMax"):
        assert agent.calc_steady_state(use_solution=True).top_share > 0.3
    agent.aGridMax = 100.0
    agent.solve(compiled=True)
    with pytest.warns(pin.AccuracyWarning, match="aGridMax"):
        agent.calc_steady_state()


def test_a_coarse_grid_is_reported():
    assert (
        solved(compiled=False, aXtraCount=8).calc_steady_state(use_solution=True).euler_error > 1e-3
    )


def test_an_unsolved_or_changed_agent_is_refused():
    with pytest.raises(pin.NotSolvedError, match="solve"):
        pin.PINIndShockConsumerType(cycles=0).calc_steady_state(use_solution=True)
    for compiled in (False, True):
        agent = solved(compiled=compiled)
        first = agent.calc_steady_state()
        agent.PermShkStd = [0.12]
        agent.update()
        with pytest.raises(pin.NotSolvedError, match="changed after"):
            agent.calc_steady_state(use_solution=True)
        agent.solve(compiled=compiled)
        assert agent.calc_steady_state().A > first.A + 0.01


def test_a_solution_put_in_by_hand_is_the_one_followed():
    agent, other = solved(), solved(DiscFac=0.9)
    agent.solution = other.solution
    assert pytest.approx(other.calc_steady_state().A, rel=1e-3) == agent.calc_steady_state().A


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"PermGroFac": [1.03]}, "permanent income is infinite.*1.0094"),
        ({"DiscFac": 0.99, "Rfree": [1.09]}, "assets are infinite"),
        ({"BoroCnstArt": None, "kNrmInitCount": 2}, "less cash than their borrowing limit"),
    ],
)
def test_no_steady_state_is_an_error(parameters, cause):
    agent = solved(**parameters)
    if "kNrmInitCount" in parameters:
        agent.kNrmInitDstn.atoms = agent.kNrmInitDstn.atoms - 30.0
    with pytest.raises(pin.NoSteadyStateError, match=cause):
        agent.calc_steady_state()


def test_a_chain_with_no_unique_law_is_refused():
    stuck = {
        "Mrkv_p11": [1.0],
        "Mrkv_p22": [1.0],
        "LivPrb": [np.ones(2)],
        "PermGroFac": [np.ones(2)],
        "DiscFac": 0.8,
    }
    with pytest.raises(pin.NoSteadyStateError, match="no unique"):
        solved(pin.PINMarkovConsumerType, **(STATES | stuck)).calc_steady_state()


def test_results_print_tabulate_and_plot():
    steady = solved().calc_steady_state()
    assert "euler_error" in repr(steady)
    assert steady.to_frame().loc["A", "value"] == steady.A
    for line in steady.plot().lines:
        x, density = line.get_data()
        assert density.sum() * (x[1] - x[0]) == pytest.approx(0.98, abs=0.03)
    with pytest.raises(pin.UnsupportedModelError, match="T_age"):
        steady.select(age=0)
    with pytest.raises(AttributeError):
        steady.A = 1.0
    with pytest.raises(pin.InvalidInputError, match="Did you mean 'aNrm'"):
        steady.calc_mean("anrm")
