from copy import deepcopy

import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from HARK.core import distribute_params
from HARK.distributions import Uniform
from scipy.optimize import brentq
from sequence_jacobian import grids
from sequence_jacobian.hetblocks import hh_sim

import hark_pin as pin
from hark_pin.calibrations import (
    make_druedahl_hanc,
    make_harmenberg_notebook,
    make_harmenberg_paper,
)
from tests.helpers.truths import LIFE, ONE_RETURN, STATES, in_hark, simulate_means, snapshot

SHORT = {"cycles": 0, "LivPrb": [0.9], "PermGroFac": [1.01], "CRRA": 1.5, "DiscFac": 0.9}


def make_agent(**changes):
    return pin.PINIndShockConsumerType(**(SHORT | changes))


@pytest.mark.parametrize(
    ("make", "capital"), [(make_harmenberg_notebook, 54.482), (make_harmenberg_paper, 17.209)]
)
def test_harmenbergs_economies(make, capital):
    market = make()
    agent, found = market.agents[0], market.solve()
    assert found is market.equilibrium
    assert market.agents[0] is agent
    assert pytest.approx(capital, rel=3e-4) == found.K
    assert abs(found.Y - found.C - 0.025 * found.K) < 1e-8 * found.Y
    assert abs(found.goods_residual) < 1e-8
    assert agent.Rfree[0] == pytest.approx(found.R / agent.LivPrb[0])
    assert found.wRte * agent.calc_steady_state().A == pytest.approx(found.K)


MIXES = {
    "growth": ([{"PermGroFacAgg": 1.02, "PermGroFac": [1.04]}], {}),
    "no_annuities": ([{"kLogInitMean": -1.0}], {"annuities": False, "TFP": 1.3}),
    "life_cycle": ([LIFE | {"Rfree": [1.0] * 6}], {"DeprRte": 0.3}),
    "types": (
        [{"DiscFac": 0.85, "pLogInitMean": 0.5}, {"BoroCnstArt": -1.0, "T_age": 20}],
        {"type_weights": [1, 3]},
    ),
}


@pytest.mark.parametrize("case", MIXES)
def test_harks_simulation_at_the_equilibrium_prices_supplies_its_capital_and_labour(case):
    types, options = MIXES[case]
    market = pin.AiyagariMarket([make_agent(**x) for x in types], **options)
    found, weights = market.solve(), np.array(options.get("type_weights", [1.0]))
    means = [simulate_means(in_hark(agent), 6000) for agent in market.agents]
    assets = weights @ [x["A"][0] * x["P"][0] for x in means] / weights.sum()
    assert pytest.approx(found.wRte * assets / market.agents[0].PermGroFacAgg, rel=0.02) == found.K
    assert pytest.approx(weights @ [x["P"][0] for x in means] / weights.sum(), rel=0.01) == found.L
    assert pytest.approx(1 + 0.36 * found.Y / found.K - market.DeprRte) == found.R
    assert pytest.approx(market.TFP * found.K**0.36 * found.L**0.64) == found.Y
    assert abs(found.goods_residual) < 1e-8


def test_lost_estates_are_the_leakage():
    found = pin.AiyagariMarket([make_agent(kLogInitMean=-np.inf)], annuities=False).solve()
    assert found.leakage == pytest.approx(0.1 * found.R * found.K)


def test_types_of_different_classes_share_a_market():
    markov = pin.PINMarkovConsumerType(**(STATES | ONE_RETURN | {"LivPrb": [np.full(2, 0.9)]}))
    kinked = pin.PINKinkedRconsumerType(**(SHORT | {"DiscFac": 0.8, "Rboro": 1.07}))
    agents = [markov, kinked, IndShockConsumerType(**SHORT)]
    found = pin.AiyagariMarket(agents).solve()
    assert (kinked.Rsave, kinked.Rboro) == pytest.approx((found.R / 0.9, found.R / 0.9 + 0.05))
    twin = make_agent(Rfree=agents[2].Rfree)
    twin.solve(compiled=True)
    parts = [agent.calc_steady_state() for agent in (markov, kinked, twin)]
    assert pytest.approx(found.wRte * np.mean([x.A * x.P for x in parts]), rel=1e-5) == found.K
    assert abs(found.goods_residual) < 1e-8


def test_population_growth_and_immortal_growth_dilute_capital():
    for changes in ({"PopGroFac": 1.02}, {"LivPrb": [1.0], "PermGroFac": [1.02]}):
        found = pin.AiyagariMarket([make_agent(kLogInitMean=-np.inf, **changes)]).solve()
        assert pytest.approx(found.C + (0.02 + 0.025) * found.K, rel=1e-8) == found.Y


def test_trial_prices_with_infinite_assets_or_debt_do_not_stop_the_search():
    patient = [make_agent(DiscFac=x, LivPrb=[0.99], PermGroFac=[1.0]) for x in (0.5, 1.0)]
    found = pin.AiyagariMarket(patient, type_weights=[0.97, 0.03]).solve()
    assert patient[1].check_stationarity().tail_indices["aNrm_weighted"] < 1.2
    assert abs(found.capital_residual) < 1e-8
    borrower = make_agent(BoroCnstArt=None, PermShkStd=[0.0], DiscFac=1.15)
    assert abs(pin.AiyagariMarket([borrower]).solve().capital_residual) < 1e-8


def test_the_joint_grid_approaches_the_neutral_measure():
    exact = pin.AiyagariMarket([make_agent(aGridCount=120)]).solve()
    joint = pin.AiyagariMarket(
        [make_agent(aGridCount=120)], neutral_measure=False, pGrid=61
    ).solve()
    assert joint.K != exact.K
    assert pytest.approx(exact.K, rel=1e-3) == joint.K
    with pytest.warns(pin.AccuracyWarning, match="grid for permanent income"):
        rough = pin.AiyagariMarket(
            [make_agent(aGridCount=120)], neutral_measure=False, pGrid=[0.5, 1, 2]
        ).solve()
    assert abs(rough.K / exact.K - 1) > 0.01
    with pytest.raises(pin.TooLargeError):
        pin.AiyagariMarket([make_agent()], neutral_measure=False, pGrid=10**8).solve()


@pytest.mark.parametrize(
    "changes", [{}, {"PermGroFacAgg": 1.02, "T_age": 30, "neutral_measure": False}], ids=str
)
def test_make_history_runs_harks_loop_near_the_equilibrium(changes):
    market = pin.AiyagariMarket([make_agent(**({"neutral_measure": True} | changes))], act_T=150)
    found = market.solve()
    market.make_history()
    capital, agent = np.array(market.history["Know"]), market.agents[0]
    assert agent.t_sim == capital.size == 150
    assert 1e-4 < capital.std() / found.K < 0.03
    assert capital.mean() == pytest.approx(found.K, rel=0.015)
    assert pytest.approx(found.steady_state.A) == agent.calc_steady_state().A
    market.make_history()
    assert market.history["Know"] == capital.tolist()


def test_cloned_types_draw_independently():
    clones = distribute_params(make_agent(AgentCount=600), "DiscFac", 3, Uniform(0.88, 0.92))
    pin.AiyagariMarket(clones, act_T=3).make_history()
    draws = np.array([agent.shocks["PermShk"] for agent in clones])
    assert np.abs(np.corrcoef(draws) - np.eye(3)).max() < 0.25


def test_a_changed_market_is_solved_again_before_it_is_used():
    market = pin.AiyagariMarket([make_agent(AgentCount=200)], act_T=2)
    first = market.solve()
    market.make_history()
    assert market.equilibrium is first
    market.agents[0].T_age = 10
    market.make_history()
    assert market.equilibrium.K < 0.9 * first.K


@pytest.mark.parametrize(
    ("std", "partial", "rate", "capital"),
    [(0.30, 2.768, 1.0, 2.768), (0.45, 7.367, 0.123, 2.966), (0.60, 13.638, -1.115, 3.287)],
)
def test_druedahls_table(std, partial, rate, capital):
    market = make_druedahl_hanc(AR1Std=std)
    for agent in market.agents:
        agent.Rfree = [np.full(7, 1.01)]
        agent.solve(compiled=True)
    assert np.mean([agent.calc_steady_state().A for agent in market.agents]) == pytest.approx(
        partial, rel=1e-3
    )
    found = market.solve()
    assert pytest.approx(rate, abs=0.002) == 100 * (found.R - 1)
    assert pytest.approx(capital, rel=1e-3) == found.K


def test_druedahls_economy_in_sequence_jacobian():
    market = make_druedahl_hanc(DiscFac=0.975, AR1Std=0.45)
    income, _, chain = grids.markov_rouwenhorst(0.95, 0.45, 7)
    base = {"a_grid": grids.asset_grid(0, 300, 900), "Pi": chain, "eis": 0.5, "beta": 0.975}

    def excess(r):
        capital = ((r + market.DeprRte) / (0.36 * market.TFP)) ** (-1 / 0.64)
        return (
            hh_sim.hh.steady_state(
                base | {"r": r, "y": 0.64 * market.TFP * capital**0.36 * income}
            )["A"]
            - capital
        )

    assert pytest.approx(brentq(excess, -0.01, 0.015, xtol=1e-7), abs=1e-5) == market.solve().R - 1


def test_the_indirect_way_supports_the_chosen_prices():
    market = pin.AiyagariMarket([make_agent(PermGroFacAgg=1.01, DiscFac=0.97)])
    chosen = market.solve_indirect(r=0.07, wRte=1.5)
    again = market.solve()
    assert (again.R, again.wRte, again.K) == pytest.approx((1.07, 1.5, chosen.K), rel=1e-5)
    with pytest.raises(pin.NoEquilibriumError, match="DeprRte"):
        market.solve_indirect(r=0.15)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"DeprFac": 0.1}, "Did you mean 'DeprRte'"),
        ({"capshare": 0.3}, "Did you mean 'CapShare'"),
        ({"CapShare": 1.2}, "CapShare.*1.2"),
        ({"TFP": np.nan}, "TFP.*nan"),
        ({"method": "simulate"}, "Did you mean 'simulation'"),
        ({"type_weights": [1, 2]}, "type_weights"),
        ({"agents": []}, "no agents"),
    ],
)
def test_bad_markets_are_refused(options, cause):
    with pytest.raises(pin.InvalidInputError, match=cause):
        pin.AiyagariMarket(**({"agents": [make_agent()]} | options)).solve()


@pytest.mark.parametrize(
    ("agents", "error", "cause"),
    [
        (lambda: [make_agent(PermGroFac=[1.2])], pin.NoSteadyStateError, "income is infinite"),
        (lambda: [make_agent(DiscFac=5.0)], pin.NoEquilibriumError, "exceed"),
        (
            lambda: [make_agent(T_age=1, BoroCnstArt=None, DiscFac=1e-9)],
            pin.NoEquilibriumError,
            "fall short",
        ),
        (
            lambda: [make_agent(), make_agent(PermGroFacAgg=1.01)],
            pin.UnsupportedModelError,
            "different rates",
        ),
        (
            lambda: [pin.PINMarkovConsumerType(**STATES | ONE_RETURN)],
            pin.UnsupportedModelError,
            "annuities=False",
        ),
        (lambda: [pin.PINPortfolioConsumerType()], pin.UnsupportedModelError, "risky asset"),
    ],
)
def test_a_failed_solve_names_its_cause_and_leaves_the_agents_alone(agents, error, cause):
    market = pin.AiyagariMarket(agents())
    before = [snapshot(agent) for agent in market.agents]
    with pytest.raises(error, match=cause):
        market.solve()
    assert [snapshot(agent) for agent in market.agents] == before
    assert market.equilibrium is None


def test_a_solved_market_can_be_copied():
    market = make_harmenberg_notebook()
    found = market.solve()
    assert deepcopy(market).solve().K == found.K
    assert "goods_residual" in repr(found)


def test_a_misspelt_attribute_is_refused_and_a_weightless_type_is_harmless():
    market = pin.AiyagariMarket([make_agent(), make_agent(DiscFac=1.05)], type_weights=[1, 0])
    with pytest.raises(pin.InvalidInputError, match="DeprRte"):
        market.DeprFac = 0.1
    assert pytest.approx(pin.AiyagariMarket([make_agent()]).solve().K) == market.solve().K
    assert market.agents[0].solution[0].mNrmStE is market.agents[0].bilt["mNrmStE"]


def test_a_root_beside_infinite_assets_is_found():
    life = {"cycles": 0, "DiscFac": 0.99, "LivPrb": [1.0], "PermGroFac": [1.0], "UnempPrb": 0.0}
    agent = pin.PINIndShockConsumerType(**life, PermShkStd=[0.0], PermShkCount=1)
    found = pin.AiyagariMarket([agent]).solve()
    assert 0.0 < 1.0 - 0.99 * found.R < 1e-5
    assert pytest.approx(found.K, rel=1e-3) == found.wRte * agent.calc_steady_state().A


def test_a_root_that_only_a_rough_grid_has_is_not_reported():
    life = {"cycles": 0, "CRRA": 3.7351, "DiscFac": 0.995127, "LivPrb": [0.994764], "IncUnemp": 0.0}
    life |= {"PermGroFac": [1.0], "PermShkStd": [0.05332], "TranShkStd": [0.2229]}
    agent = pin.PINHoursConsumerType(
        **life, PermShkCount=3, TranShkCount=3, LbrDisutil=19.07, kLogInitMean=-np.inf
    )
    government = pin.Government(GovToY=0.1364, BondsToY=4.771, CapTaxRte=0.3587)
    market = pin.AiyagariMarket([agent], DeprRte=0.02, annuities=False, government=government)
    assert pytest.approx(0.9951, abs=1e-4) == market.solve().R  # A warning would be an error.
