"""Responses over time are right where mean assets are, and say how wrong they may be."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from riskless import SHOCKS, calc_riskless_jacobians, describe_riskless, follow_riskless

import hark_pin as pin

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
