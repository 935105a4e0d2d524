"""Matrices, the flag and the compiled simulation against HARK's ordinary simulation."""

import warnings
from functools import partial

import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsBequestModel import BequestWarmGlowConsumerType
from HARK.ConsumptionSaving.ConsIndShockModel import init_lifecycle

import hark_pin as pin
from tests.helpers.truths import (
    LIFE,
    RISKY,
    SEASONS,
    STATES,
    assert_agrees,
    correlated_shocks,
    in_hark,
    lorenz,
    simulate_means,
    solved,
    with_error,
)


class Bequeathing(pin.NeutralMeasureMixin, BequestWarmGlowConsumerType):
    pass


def bear_in_the_stated_states(agent, newborn):
    """HARK draws the newborns' states and then ignores them."""
    type(agent).sim_birth(agent, newborn)
    agent.shocks["Mrkv"][newborn] = agent.state_now["Mrkv"][newborn]


def by_age(*rows):
    return [np.array(row) for row in rows]


# HARK's simulator dates MrkvArray and Rfree differently from its solver, so they stay the same.
AGES_AND_STATES = STATES | {
    "cycles": 1,
    "T_cycle": 4,
    "T_age": 4,
    "Rfree": by_age([1.0, 1.15]) * 4,
    "LivPrb": by_age([0.95, 0.8], [0.7, 0.9], [0.85, 0.75], [0.6, 0.5]),
    "PermGroFac": by_age([1.0, 1.3], [1.1, 0.7], [0.6, 0.9], [1.0, 0.8]),
    "PermShkStd": np.array([[0.05, 0.2], [0.25, 0.1], [0.1, 0.0], [0.2, 0.15]]),
    "TranShkStd": np.array([[0.3, 0.1], [0.05, 0.2], [0.2, 0.3], [0.1, 0.0]]),
    "Mrkv_p11": [0.6] * 4,
    "Mrkv_p22": [0.7] * 4,
}
SEASONS_AND_STATES = AGES_AND_STATES | {
    "cycles": 0,
    "T_age": None,
    "Rfree": by_age([1.0, 1.15], [1.2, 1.0], [1.1, 0.95], [1.0, 1.05]),
    "Mrkv_p11": [0.6, 0.9, 0.3, 0.5],
    "Mrkv_p22": [0.7, 0.2, 0.8, 0.4],
}
BASIC, SHORT = pin.PINIndShockConsumerType, {"LivPrb": [0.93]}
CASES = {
    "death_and_growth": (BASIC, SHORT | {"PermGroFac": [1.02], "PermShkStd": [0.12]}),
    "newborns": (
        BASIC,
        SHORT
        | {"kLogInitMean": 0.5, "kLogInitStd": 0.6, "pLogInitStd": 0.5, "NewbornTransShk": True},
    ),
    "T_age": (BASIC, SHORT | {"T_age": 9, "PermGroFac": [1.08], "DiscFac": 1.15}),
    "cohort_growth": (
        BASIC,
        SHORT | {"PermGroFac": [1.06], "PermGroFacAgg": 1.04, "DiscFac": 1.05},
    ),
    "borrowing": (BASIC, SHORT | {"BoroCnstArt": -0.5}),
    "natural_limit": (BASIC, SHORT | {"BoroCnstArt": None}),
    "zero_income": (BASIC, SHORT | {"IncUnemp": 0.0}),
    "correlated": (BASIC, SHORT | {"constructors": {"IncShkDstn": lambda: [correlated_shocks()]}}),
    "life": (BASIC, LIFE),
    "life_that_wraps": (BASIC, LIFE | {"T_age": 8}),
    "seasons": (BASIC, SEASONS),
    "markov": (pin.PINMarkovConsumerType, STATES),
    "markov_natural_limit": (
        pin.PINMarkovConsumerType,
        STATES | {"BoroCnstArt": None, "Mrkv_p22": [1.0], "LivPrb": by_age([0.96, 0.75])},
    ),
    "ages_and_states": (pin.PINMarkovConsumerType, AGES_AND_STATES),
    "seasons_and_states": (pin.PINMarkovConsumerType, SEASONS_AND_STATES),
    "kinked": (pin.PINKinkedRconsumerType, SHORT | {"Rboro": 1.1, "DiscFac": 0.98}),
    "risky": (pin.PINRiskyAssetConsumerType, RISKY | {"RiskyShareFixed": 0.7}),
    "risky_choice": (pin.PINRiskyAssetConsumerType, RISKY | {"RiskyShareFixed": None, "CRRA": 6.0}),
    "portfolio": (pin.PINPortfolioConsumerType, RISKY | {"CRRA": 7.0}),
    "own_solver": (Bequeathing, SHORT | {"aXtraMax": 400, "aXtraCount": 100}),
}
ENDS_BY_SURPRISE = ("life", "ages_and_states")


@pytest.mark.parametrize(
    "case", [pytest.param(x, marks=[pytest.mark.slow] * x.endswith("and_states")) for x in CASES]
)
def test_every_method_agrees_with_harks_ordinary_simulation(case):
    kind, parameters = CASES[case]
    agent = solved(kind, neutral_measure=True, **parameters)
    if hasattr(agent, "RiskyDstn"):
        agent.RiskyDstn.seed = 5  # HARK leaves it unseeded.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pin.TimingWarning)
        steady, neutral = agent.calc_steady_state(), agent.simulate_aggregates(4000, 300)
        as_simulated = agent.calc_steady_state(use_solution=True)
        agent.neutral_measure = False
        ordinary = agent.simulate_aggregates(4000, 300)
    assert any(x.category is pin.TimingWarning for x in caught) == (case in ENDS_BY_SURPRISE)
    for result in (neutral, ordinary):
        assert_agrees(steady, {"A": (result.A, result.A_se), "C": (result.C, result.C_se)}, "AC")
    steady = as_simulated
    sizes = (1200, 70, 100) if kind is pin.PINMarkovConsumerType else (4000, 120, 120)
    hark = in_hark(agent)
    if hasattr(agent, "RiskyDstn"):
        hark.RiskyDstn = agent.RiskyDstn
    for simulator in (hark, agent) if kind is pin.PINMarkovConsumerType else ():
        simulator.sim_birth = partial(bear_in_the_stated_states, simulator)
    assert_agrees(steady, simulate_means(hark, *sizes), worst=0.05)
    if steady.A > 0.0:
        shares, errors = with_error(lambda x: lorenz(x, [0.5, 0.9]), hark.state_now["aLvl"], 20)
        assert (np.abs(steady.calc_lorenz_shares([0.5, 0.9]) - shares) < 4.5 * errors + 1e-3).all()
    agent.neutral_measure = True
    assert_agrees(steady, simulate_means(agent, *sizes), worst=0.05)


@pytest.mark.parametrize(
    "case",
    ["life", "markov", "ages_and_states", "kinked", "borrowing", "natural_limit", "zero_income"],
)
def test_harks_solution_on_a_fine_grid_gives_the_compiled_steady_state(case):
    kind, parameters = CASES[case]
    fine = solved(kind, compiled=False, aXtraCount=700, aXtraMax=200, aXtraMin=1e-4, **parameters)
    assert (
        pytest.approx(solved(kind, **parameters).calc_steady_state().A, abs=6e-4)
        == fine.calc_steady_state().A
    )


def test_markov_newborns_follow_the_stated_probabilities():
    agent = solved(pin.PINMarkovConsumerType, **(STATES | {"MrkvPrbsInit": np.array([0.2, 0.8])}))
    flows = np.array([[0.96], [0.88]]) * np.array([[0.8, 0.2], [0.3, 0.7]])
    heads = np.linalg.solve(np.eye(2) - flows.T, [0.2, 0.8])
    steady = agent.calc_steady_state()
    profile = steady.calc_profile("state")
    assert profile["population"].to_numpy() == pytest.approx(heads / heads.sum())
    assert pytest.approx(profile["A"][1]) == steady.select(state=1).A
    assert steady.select(state=1).calc_mean("aLvl") == pytest.approx(profile["aLvl"][1])


def test_a_markov_matrix_and_return_lead_into_the_next_age_as_in_the_solver():
    dated = {"Mrkv_p11": [0.0, 1.0, 1.0, 1.0], "Mrkv_p22": [1.0, 0.0, 1.0, 1.0]}
    returns = by_age([1.0, 1.5], [1.2, 1.0], [1.0, 1.0], [1.0, 1.0])
    agent = solved(
        pin.PINMarkovConsumerType,
        **(AGES_AND_STATES | dated | {"Rfree": returns, "kLogInitMean": 1.0}),
    )
    steady = agent.calc_steady_state()
    assert [steady.select(age=age).calc_profile("state").index.tolist() for age in range(3)] == [
        [0],
        [1],
        [0],
    ]
    assert steady.select(age=1).calc_mean("bLvl") == pytest.approx(
        1.5 * steady.select(age=0).calc_mean("aLvl")
    )


def test_profiles_by_age_match_a_simulated_cohort():
    agent = solved(**init_lifecycle)
    profile, hark = (
        agent.calc_steady_state().calc_profile("age"),
        in_hark(agent, T_sim=60, AgentCount=6000),
    )
    hark.track_vars = ["aLvl", "t_age"]
    hark.initialize_sim()
    hark.simulate()
    for age in (5, 25, 40, 59):
        wealth = hark.history["aLvl"][age][
            hark.history["t_age"][age] == age + 1
        ] / agent.PermGroFacAgg ** (age + 1)
        assert abs(profile["aLvl"][age] - wealth.mean()) < 4 * wealth.std() / wealth.size**0.5
    alive = np.cumprod([1.0, *agent.LivPrb[:-1]])
    assert profile["population"].to_numpy() == pytest.approx(alive / alive.sum())


@pytest.mark.parametrize("growth", [1.1, 0.85])
def test_population_growth_reweights_the_cohorts(growth):
    still = solved(**LIFE).calc_steady_state().calc_profile("age")
    agent = solved(**LIFE, PopGroFac=growth, neutral_measure=True)
    steady, heads = agent.calc_steady_state(), still["population"] * growth ** -np.arange(6.0)
    assert (
        pytest.approx((heads @ still["aLvl"]) / (heads @ still["P"]), abs=steady.A_error)
        == steady.A
    )
    assert pytest.approx(heads @ still["P"] / heads.sum()) == steady.P
    result = agent.simulate_aggregates(4000, 200)
    assert_agrees(steady, {"A": (result.A, result.A_se)}, "A")


@pytest.mark.parametrize(
    ("kind", "parameters", "cause"),
    [
        (pin.PINPortfolioConsumerType, {}, "sim_common_Rrisky"),
        (pin.PINMarkovConsumerType, {"global_markov": True}, "global_markov"),
        (pin.PINIndShockConsumerType, {"cycles": 3}, "cycles=3"),
        (pin.PINAggShockConsumerType, {}, "aggregate shocks"),
    ],
)
def test_unsupported_options_are_refused(kind, parameters, cause):
    for method in ("calc_steady_state", "simulate_aggregates"):
        with pytest.raises(pin.UnsupportedModelError, match=cause):
            getattr(kind(**parameters), method)()


@pytest.mark.parametrize("method", ["rouwenhorst", "tauchen"])
def test_the_ar1_process_has_its_moments(method):
    parameters = pin.make_ar1_parameters(0.9, 0.4, 25, method, PermShkStd=0.1, TranShkStd=0.2)
    agent = pin.PINMarkovConsumerType(**parameters)
    shares, dstns = agent.MrkvPrbsInit, agent.IncShkDstn[0]
    levels = np.array([x.pmv @ x.atoms[1] for x in dstns])
    logs = np.log(levels) - shares @ np.log(levels)
    assert shares @ levels == pytest.approx(1.0)
    assert shares @ agent.MrkvArray[0] == pytest.approx(shares)
    assert shares @ logs**2 == pytest.approx(0.16, rel=0.03)
    assert (shares * logs) @ agent.MrkvArray[0] @ logs / (shares @ logs**2) == pytest.approx(
        0.9, abs=0.003
    )
    assert np.diag(np.cov(np.log(dstns[3].atoms), aweights=dstns[3].pmv, ddof=0)) == pytest.approx(
        [0.01, 0.04]
    )


def test_the_gauss_hermite_process_has_its_moments_and_retirement():
    constructors = {"IncShkDstn": pin.construct_gauss_hermite_income_process}
    agent = pin.PINIndShockConsumerType(
        **LIFE, T_retire=5, UnempPrbRet=0.0, constructors=constructors
    )
    working, retired = agent.IncShkDstn[1], agent.IncShkDstn[5]
    assert working.atoms @ working.pmv == pytest.approx([1.0, 1.0])
    assert working.pmv @ working.atoms[0] ** 2 == pytest.approx(np.exp(0.25**2))
    assert working.pmv[working.atoms[1] == 0.3].sum() == pytest.approx(0.05)
    assert retired.atoms.tolist() == [[1.0], [1.0]]
