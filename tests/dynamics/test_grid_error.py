"""Responses over time are right where mean assets are, and say how wrong they may be."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hark_pin as pin
from benchmarks.households import draw_very_patient
from benchmarks.jobs import make_chain
from hark_pin.distribution.convergence import SolvedType
from hark_pin.dynamics.refinement import follow_kinks
from hark_pin.hark_io.stationary import solve_model
from tests.helpers.riskless import (
    SHOCKS,
    calc_riskless_jacobians,
    describe_riskless,
    follow_riskless,
)
from tests.helpers.truths import make_shocks

BASIC = pin.PINIndShockConsumerType


def gap(ours, theirs):
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


@settings(max_examples=8)
@given(st.floats(1.03, 2.0), st.floats(0.8, 5.0), st.floats(0.96, 0.99), st.floats(0.995, 1.002))
def test_with_a_heavy_tail_jacobians_have_their_closed_form(index, crra, survival, growth):
    parameters = describe_riskless(index, crra, 1.07, survival, growth)
    ours = BASIC(**parameters).calc_jacobian(SHOCKS, 30)
    for shock in SHOCKS:
        for found, exact in zip(ours, calc_riskless_jacobians(parameters, shock, 30)):
            assert gap(found[shock], exact) < 1e-5, shock


@pytest.mark.parametrize("shock", ["DiscFac", "Rfree", "LivPrb"])
def test_with_a_heavy_tail_a_path_has_its_closed_form(shock):
    parameters, path = describe_riskless(1.1), -0.003 * np.linspace(0.0, 1.0, 30)
    ours = BASIC(**parameters).calc_path({shock: path}, 30)[["C", "A"]].to_numpy().T
    exact, still = (follow_riskless(parameters, shock, x) for x in (path, 0.0 * path))
    for found, moved, resting in zip(ours, exact, still):
        assert gap(found - resting, moved - resting) < 1e-4


def test_the_rich_of_every_state_respond_to_news_of_one_state():
    """Two states that are alike but for their names halve the effect of a shock in one."""
    parameters = describe_riskless(1.1)
    twice = {x: [np.full(2, parameters[x][0])] for x in ("Rfree", "LivPrb", "PermGroFac")}
    twice |= dict.fromkeys(("PermShkStd", "TranShkStd"), np.zeros((1, 2)))
    twice |= {"UnempPrb": np.zeros(2), "Mrkv_p11": [0.8], "Mrkv_p22": [0.8]}
    agent = pin.PINMarkovConsumerType(**parameters | twice, MrkvPrbsInit=np.full(2, 0.5))
    for found, exact in zip(
        agent.calc_jacobian(("DiscFac", 1), 20), calc_riskless_jacobians(parameters, "DiscFac", 20)
    ):
        assert gap(2.0 * found, exact) < 1e-5


def test_the_response_to_an_income_of_zero_is_a_true_derivative_and_warns_of_its_reach():
    def calc(count, horizon):
        agent = BASIC(cycles=0, IncUnemp=0.0, UnempPrb=0.01, aGridCount=count, TranShkCount=3)
        with pytest.warns(pin.AccuracyWarning, match="far from linear"):
            return agent, agent.calc_jacobian("IncUnemp", horizon)[0]

    assert gap(calc(400, 15)[1], calc(1600, 15)[1]) < 1e-3
    agent, consumption = calc(1600, 5)
    still, moved = (agent.calc_path({"IncUnemp": [0, 0, 0, 0, x]}, 5)["C"] for x in (0.0, 1e-7))
    assert gap(consumption[:, 4], (moved - still) / 1e-7) < 1e-3


def test_a_spread_that_starts_from_zero_has_no_first_order_effect():
    agent = BASIC(cycles=0, PermShkStd=[0.0], IncUnemp=0.0, PermShkCount=3)
    assert np.abs(agent.calc_jacobian("PermShkStd", 10)).max() < 1e-7


def test_rounding_the_largest_fortunes_does_not_swamp_a_weak_shock():
    parameters = describe_riskless(1.03) | {"TranShkStd": [0.1], "TranShkCount": 3}
    coarse, fine = (
        BASIC(**parameters, aGridCount=n).calc_jacobian("TranShkStd", 5) for n in (400, 3200)
    )
    assert abs(fine[0][0, 0] + fine[1][0, 0]) < 1e-8  # It brings no income.
    assert gap(coarse[1], fine[1]) < 1e-3


POOR = {"cycles": 0, "DiscFac": 0.996, "Rfree": [1.012], "LivPrb": [0.994], "PermGroFac": [0.9975]}
POOR |= {"PermShkStd": [0.0], "PermShkCount": 1, "TranShkStd": [0.225], "TranShkCount": 3}
POOR |= {"UnempPrb": 0.09, "IncUnemp": 0.5, "NewbornTransShk": True, "kLogInitMean": -1.7}
ON_THE_POOR = ["IncUnemp", "UnempPrb", "TranShkStd", "BoroCnstArt"]


@pytest.fixture(scope="module")
def fine():
    return BASIC(**POOR, aGridCount=30_000)


@pytest.mark.slow
def test_jacobians_that_act_on_the_poor_are_within_their_stated_error(fine):
    ours, truth = (x.calc_jacobian(ON_THE_POOR, 12) for x in (BASIC(**POOR), fine))
    for found, errors, exact in zip(ours, ours.error, truth):
        for shock in ON_THE_POOR:
            size = np.abs(exact[shock]).max()
            assert gap(found[shock], exact[shock]) < 1.5 * errors[shock] / size < 1e-3
    alone = BASIC(**POOR).calc_jacobian("IncUnemp", 12)
    assert np.array_equal(alone[0], ours[0]["IncUnemp"])
    assert alone.error[0] == ours.error[0]["IncUnemp"]
    assert b"hark_pin" not in pickle.dumps(alone)


@pytest.mark.slow
def test_a_path_is_refined_on_its_own_error_and_keeps_the_steady_states_levels(fine):
    agent, shocks = BASIC(**POOR), {"IncUnemp": [1e-4, 0.0, 1e-4]}
    (ours, still), (truth, resting) = (
        [x.calc_path(path, 8) for path in (shocks, {})] for x in (agent, fine)
    )
    for name in "CA":
        error = np.abs((ours - still - truth + resting)[name]).max()
        assert error < 1.5 * ours.attrs["error"][name]
        assert ours.attrs["error"][name] < 1e-3 * (ours - still)[name].abs().max()


def test_a_refined_path_still_meets_the_budget():
    agent, returns = BASIC(**POOR | {"kLogInitMean": -np.inf}), np.array([1e-4, 0.0, -1e-4, 0.0])
    path, steady = agent.calc_path({"Rfree": returns}, 4), agent.calc_path({}, 1)
    brought = 0.994 * (1.012 + returns) * np.append(steady["A"], path["A"][:-1])
    assert (path["A"] + path["C"] - path["L"]).to_numpy() == pytest.approx(brought, abs=1e-10)


def test_a_cheque_states_its_error(fine):
    ours, truth = (x.calc_transfer_response(lambda p: 0.01 * p, 6) for x in (BASIC(**POOR), fine))
    for name in "CA":
        assert (ours - truth)[name].abs().max() < ours.attrs["error"][name] < 1e-5


@pytest.mark.parametrize("linear", [False, True])
def test_a_transition_and_a_markets_block_state_their_errors(linear):
    def make(**grid):
        return pin.AiyagariMarket([BASIC(**POOR | {"DiscFac": 0.9}, **grid)], DeprRte=0.3)

    markets, news = (make(), make(aGridCount=8000)), {"IncUnemp": [0.001] * 3}
    ours, truth = (x.calc_transition(news, T=30, linear=linear) for x in markets)
    for name, stated in (("K", ours.K_error), ("C", ours.C_error)):
        found, exact = (x.series[name] - getattr(x.before, name) for x in (ours, truth))
        assert (found - exact).abs().max() < 1.5 * stated < 2e-3 * exact.abs().max()
    assert ours.series["K"][0] == pytest.approx(ours.before.K, rel=1e-9)
    block, exact = (x.make_household_block("IncUnemp", 10) for x in markets)
    found, exact = (x.jacobian["C"]["IncUnemp"] for x in (block, exact))
    assert np.abs(found - exact).max() < 1.5 * block.error["C"]["IncUnemp"] < 1e-3 * exact.max()


@pytest.mark.parametrize(
    "ask",
    [
        lambda x: x.calc_jacobian("IncUnemp", 8),
        lambda x: x.calc_path({"IncUnemp": [1e-4]}, 8),
        lambda x: x.calc_transfer_response(lambda p: 0.01 * p, 8),
    ],
    ids=["Jacobian", "path", "cheque"],
)
def test_a_given_grid_that_is_too_coarse_for_a_response_warns(ask):
    with pytest.warns(pin.AccuracyWarning) as given:
        ask(BASIC(**POOR, aGridCount=24))
    assert any("largest entry, on a grid of 24 points" in str(x.message) for x in given)


def test_a_given_top_counts_in_a_jacobians_error():
    patient = {"cycles": 0, "DiscFac": 0.985, "PermShkCount": 3, "TranShkCount": 3}
    with pytest.warns(pin.AccuracyWarning) as given:
        cut = BASIC(**patient, aGridMax=3.0).calc_jacobian("Rfree", 20)
    assert any(
        "Jacobian of Rfree" in str(x.message) and "aGridMax" in str(x.message) for x in given
    )
    error = np.abs(cut[1] - BASIC(**patient).calc_jacobian("Rfree", 20)[1]).max()
    assert 0.8 * cut.error[1] < error < cut.error[1]


def test_rounding_among_the_rich_does_not_pass_for_a_response_to_the_limit():
    # Nobody comes near the limit, and wealth has a tail index near one.
    agent = draw_very_patient(10_006).make_agent(aGridMax=1e10, aGridCount=2400)
    assert np.abs(agent.calc_jacobian("BoroCnstArt", 20)).max() < 1e-6


def test_gridpoints_follow_kinks_unless_that_would_crowd_them():
    def is_moved(agent):
        member = SolvedType.of(1.0, solve_model(agent))
        return follow_kinks(member) is not member

    assert is_moved(make_chain())
    # Most are far richer than any kink. A crowded grid's system would be too wide to solve.
    assert not is_moved(draw_very_patient(10_020).make_agent())


@pytest.mark.parametrize("shock", ["DiscFac", "Rfree"])
def test_distant_leads_that_are_interpolated_have_their_closed_form(shock):
    parameters = describe_riskless(1.3)
    ours = BASIC(**parameters).calc_jacobian(shock, 130)
    for found, exact in zip(ours, calc_riskless_jacobians(parameters, shock, 130)):
        assert gap(found, exact) < 1e-5


def test_distant_news_of_a_season_is_not_interpolated_away():
    seasons = [[make_shocks([1.0, 1.0], [0.6 * y, 1.4 * y], [0.5, 0.5]) for y in (0.5, 1.0, 1.5)]]
    agent = pin.PINMarkovConsumerType(
        cycles=0,
        DiscFac=0.98,
        aGridCount=200,
        aGridTolerance=0.01,
        constructors={"IncShkDstn": None, "MrkvArray": None},
        IncShkDstn=seasons,
        MrkvArray=[np.roll(np.eye(3), 1, axis=1)],
        MrkvPrbsInit=np.array([1.0, 0.0, 0.0]),
        **{
            x: [np.full(3, y)]
            for x, y in {"Rfree": 1.01, "LivPrb": 0.99, "PermGroFac": 1.0}.items()
        },
    )
    long, short = (np.array(agent.calc_jacobian(("wage", 2), T)) for T in (120, 60))
    assert gap(long[:, :60, :60], short) < 1e-6  # Up to 64 leads are all computed.


def test_with_one_income_in_each_state_few_points_serve_if_they_follow_the_kinks():
    parameters = pin.make_ar1_parameters(0.95, 0.3, cycles=0, DiscFac=0.975, Rfree=1.01)
    agent, fine = (pin.PINMarkovConsumerType(**parameters, aGridCount=x) for x in (None, 3200))
    found = agent._calc_jacobians("Rfree", 20, 1.0)[1]["Rfree"]
    assert found.points <= 400
    for ours, error, truth in zip(found.value, found.error, fine.calc_jacobian("Rfree", 20)):
        assert np.abs(ours - truth).max() < min(error, 3e-4 * np.abs(truth).max())
