"""Lump sums in levels, against paired ordinary simulations."""

import numpy as np
import pytest

import hark_pin as pin
from tests.helpers.truths import STATES, draw_cross_section, solved

GROWING = {"LivPrb": [0.93], "PermGroFacAgg": 1.005, "pLogInitStd": 0.4, "DiscFac": 1.0}


def simulate_pairs(agent, amount, dates):
    """Extra spending by household and date, when twins share their shocks and their deaths."""
    sample, rng, dstn = (
        draw_cross_section(agent, 200_000),
        np.random.default_rng(1),
        agent.IncShkDstn[0],
    )
    p, cash = sample["p"], sample["a"] + sample["c"]
    cash, extra = np.array([cash, cash + amount(p) / p]), []
    for _ in range(dates):
        cons = np.array([agent.solution[0].cFunc(x) for x in cash])
        extra.append(p * (cons[1] - cons[0]))
        psi, theta = dstn.atoms[:, rng.choice(dstn.pmv.size, p.size, p=dstn.pmv)]
        growth = agent.PermGroFac[0] * psi
        cash = agent.Rfree[0] * (cash - cons) / growth + theta
        p = p * growth / agent.PermGroFacAgg * (rng.random(p.size) < agent.LivPrb[0])
    return np.array(extra)


@pytest.mark.parametrize(
    ("parameters", "amount"),
    [
        (GROWING, lambda p: 0.5 + 0.0 * p),
        (GROWING, lambda p: 30.0 + 0.0 * p),
        (GROWING, lambda p: np.clip(3.0 - 2.0 * p, 0.0, 1.0)),
        (GROWING, lambda p: 0.3 * (p < 1.1) - 0.1 * p),
        ({"LivPrb": [0.9], "PermGroFac": [1.0], "PermShkStd": [0.0]}, np.sqrt),
    ],
)
def test_transfers_agree_with_paired_simulations(parameters, amount):
    agent = solved(**parameters)
    ours, extra = agent.calc_transfer_response(amount, 4), simulate_pairs(agent, amount, 4)
    mean, error = extra.mean(axis=1), extra.std(axis=1) / extra.shape[1] ** 0.5
    assert np.all(np.abs(ours["C"] - mean) < 4.0 * error) and np.all(
        error < 0.02 * np.abs(mean).max()
    )
    assert ours["cost"][0] == pytest.approx(ours["C"][0] + ours["A"][0], rel=1e-5)


LIFE = {"cycles": 1, "T_cycle": 5, "LivPrb": [1.0] * 4 + [0.0], "Rfree": [1.04] * 5}
LIFE |= {"PermGroFac": [1.1] * 5, "PermShkStd": [0.1] * 5, "TranShkStd": [0.2] * 5}


@pytest.mark.parametrize(
    ("kind", "parameters"),
    [
        (pin.PINIndShockConsumerType, {}),
        (pin.PINIndShockConsumerType, {"T_age": 7}),
        (pin.PINIndShockConsumerType, LIFE),
        (pin.PINMarkovConsumerType, STATES),
        (pin.PINKinkedRconsumerType, {"LivPrb": [0.9]}),
    ],
)
def test_a_tiny_sum_is_spent_at_the_mean_mpc(kind, parameters):
    agent = solved(kind, **parameters)
    table = agent.calc_transfer_response(1e-7, 2)
    assert table["C"][0] / 1e-7 == pytest.approx(agent.calc_steady_state().calc_mpc(), rel=2e-3)
    assert table["cost"][0] == pytest.approx(1e-7, rel=1e-4)


def test_those_who_live_out_their_lives_spend_all_of_it():
    people = pin.PINPopulation(
        [solved(**LIFE, PopGroFac=1.02, PermGroFacAgg=1.03, DiscFac=x) for x in (0.9, 1.0)]
    )
    assert people.calc_transfer_response(0.7, 6)["multiplier"][4] == pytest.approx(1.0, abs=1e-5)


def test_impossible_transfers_are_refused_by_name():
    with pytest.raises(pin.InvalidInputError, match="amount takes more than some households have"):
        solved().calc_transfer_response(-0.5)
    with pytest.raises(pin.InvalidInputError, match="result of amount"):
        solved().calc_transfer_response(lambda p: np.nan * p)
    immortal = solved(LivPrb=[1.0])
    with pytest.raises(pin.NoSteadyStateError, match="nobody dies"):
        immortal.calc_transfer_response(1.0)
    assert immortal.calc_transfer_response(lambda p: 0.1 * p)["cost"][0] == pytest.approx(0.1)


def test_the_multiplier_discounts_spending_by_the_given_return():
    agent = solved(**GROWING)
    for given, gross in ((None, 1.03), (1.25, 1.25)):
        table = agent.calc_transfer_response(0.5, 6, R=given)
        value = sum(spent / gross**date for date, spent in enumerate(table["iMPC"]))
        assert table["multiplier"].iloc[-1] == pytest.approx(value)
