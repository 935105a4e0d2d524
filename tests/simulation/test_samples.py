"""A simulation that we set up is a sample of the population, with true standard errors."""

import numpy as np
import pytest

import hark_pin as pin
from hark_pin import calibrations
from tests.helpers.truths import LIFE, ONE_RETURN, STATES, assert_agrees, simulate_means, solved

Agent = pin.PINIndShockConsumerType
SMALL = {"cycles": 0, "PermShkCount": 3, "TranShkCount": 3, "LivPrb": [0.9]}


@pytest.mark.parametrize("parameters", [{}, {"T_age": 300, "PermShkStd": [0.15]}], ids=str)
@pytest.mark.slow
def test_standard_errors_are_true_however_skewed_incomes_are(parameters):
    agent = solved(**parameters, PermShkCount=3, TranShkCount=3, aGridTolerance=1e-3)
    exact, runs = agent.calc_steady_state().A, 60
    found = (agent.simulate_aggregates(500, 50, seed) for seed in range(runs))
    scores = np.array([(x.A - exact) / x.A_se for x in found])
    assert abs(scores.mean()) < 3.5 / runs**0.5 and 0.75 < scores.std() < 1.3


@pytest.mark.parametrize("splurge", [0.0, 0.3])
def test_a_panel_has_ages_incomes_and_shocks(splurge):
    agent = pin.PINMarkovConsumerType(**STATES, Splurge=splurge, pLogInitStd=0.2)
    steady, panel = (
        agent.calc_steady_state(),
        agent.simulate_aggregates(20_000, 2, panel=True).panel,
    )
    lives = panel["t_age"][1] == panel["t_age"][0] + 1
    assert (panel["t_age"][1][~lives] == 0).all()
    assert lives[panel["Mrkv"][0] == 1].mean() == pytest.approx(0.88, abs=0.015)
    before, now = ({name: x[date][lives] for name, x in panel.items()} for date in (0, 1))
    assert now["pLvl"] == pytest.approx(before["pLvl"] * now["PermShk"])
    returned = STATES["Rfree"][0][now["Mrkv"]] * before["aNrm"] / now["PermShk"]
    assert now["aNrm"] + now["cNrm"] == pytest.approx(returned + now["TranShk"])
    assert np.log(panel["pLvl"][0]).std() == pytest.approx(steady.calc_log_std("pLvl"), rel=0.03)


def test_the_agents_that_we_build_simulate_the_population():
    markets = [getattr(calibrations, x)() for x in ("make_cst", "make_harmenberg_notebook")]
    assert not any(
        agent.neutral_measure for x in [*markets, pin.CSTWMarket()] for agent in x.agents
    )


AGES = LIFE | {"Rfree": [1.0] * 6, "T_age": None, "PermGroFac": [1.1, 1.3, 0.95, 1.0, 1.05, 0.9]}
HISTORIES = {
    "a growing population": (Agent, SMALL | {"PopGroFac": 1.05}, "pLvl"),
    "a terminal period": (Agent, AGES, "age"),
    "newborns' states": (
        pin.PINMarkovConsumerType,
        STATES | ONE_RETURN | {"LivPrb": [np.full(2, 0.9)], "Mrkv_p11": [0.99], "Mrkv_p22": [0.99]},
        "state",
    ),
}


@pytest.mark.parametrize("name", HISTORIES)
def test_a_history_keeps_the_equilibriums_population(name):
    kind, parameters, by = HISTORIES[name]
    agent = kind(**parameters | {"AgentCount": 8000})
    market = pin.AiyagariMarket([agent], DeprRte=0.3, act_T=20)
    found = market.solve()
    market.make_history()
    steady, incomes = found.steady_state, agent.state_now["pLvl"]
    assert np.mean(market.history["Know"]) == pytest.approx(found.K, rel=0.015)
    assert np.log(incomes).std() == pytest.approx(steady.calc_log_std("pLvl"), rel=0.05)
    if by != "pLvl":
        groups = agent.t_age - 1 if by == "age" else agent.shocks["Mrkv"]
        shares = steady.calc_profile(by)["population"].to_numpy()
        assert np.bincount(groups) / groups.size == pytest.approx(shares, abs=0.02)
    assert agent.T_cycle == len(agent.PermGroFac) and "sim_death" not in vars(agent)


def test_a_history_clears_on_the_neutral_measure_unless_the_market_says_otherwise():
    def run(agent_flag, market_flag):
        agent = Agent(**SMALL | {"PermShkStd": [0.3]}, AgentCount=300, neutral_measure=agent_flag)
        method = "matrix" if market_flag else "simulation"
        market = pin.AiyagariMarket(
            [agent], 0.36, 0.3, neutral_measure=market_flag, method=method, act_T=30, T_sim=50
        )
        market.make_history()
        return market.history["Know"]

    assert run(False, True) == run(True, True) != run(False, False)


@pytest.mark.parametrize(("growth", "neutral"), [(1.05, False), (0.97, False), (1.05, True)])
def test_simulate_follows_the_growth_of_the_population(growth, neutral):
    agent = solved(**SMALL, PopGroFac=growth, neutral_measure=neutral)
    assert_agrees(agent.calc_steady_state(), simulate_means(agent, 4000, 80, 60))
    agent.PopGroFac = 0.85
    with pytest.raises(pin.UnsupportedModelError, match="PopGroFac = 0.85"):
        agent.initialize_sim()
