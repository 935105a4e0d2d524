"""The consumer in continuous time, against its discrete limit, closed forms and simulation."""

import pickle

import numpy as np
import pytest
from HARK.distributions import DiscreteDistributionLabeled
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import hark_pin as pin


def solve(**parameters):
    agent = pin.PINContinuousTimeConsumerType(**parameters)
    agent.solve()
    return agent


@pytest.fixture(scope="module")
def steady():
    return solve().calc_steady_state()


def discretise(length):
    psi = np.exp(0.1 * length**0.5 * np.array([-1.0, 1.0]))
    shocks = [
        DiscreteDistributionLabeled(
            np.full(2, 0.5),
            np.array([psi / psi.mean(), np.full(2, level * length)]),
            var_names=["PermShk", "TranShk"],
        )
        for level in (0.3, 1.05)
    ]
    factors = {"Rfree": 0.04, "LivPrb": -0.025, "PermGroFac": 0.005}
    agent = pin.PINMarkovConsumerType(
        cycles=0,
        DiscFac=np.exp(-0.03 * length),
        **{name: [np.full(2, np.exp(rate * length))] for name, rate in factors.items()},
        MrkvArray=[expm(np.array([[-2.0, 2.0], [0.15, -0.15]]) * length)],
        IncShkDstn=[shocks],
        MrkvPrbsInit=np.array([0.15, 2.0]) / 2.15,
        NewbornTransShk=True,
        kLogInitMean=-np.inf,
        constructors={"MrkvArray": None, "IncShkDstn": None},
    )
    agent.solve(compiled=True)
    return agent.calc_steady_state()


def test_assets_are_the_reference_value_within_the_stated_error(steady):
    assert abs(steady.A - 1.53285) < steady.A_error < 1e-4 * steady.A


def test_the_discrete_model_tends_to_it(steady):
    models = [discretise(length) for length in (1.0, 1 / 4, 1 / 48)]
    gaps = [abs(x.A - steady.A) for x in models]
    assert gaps[0] > gaps[1] > gaps[2] < 3e-4 * steady.A
    assert steady.calc_gini() == pytest.approx(models[-1].calc_gini(), abs=1e-3)
    assert steady.calc_variance("aLvl") == pytest.approx(models[-1].calc_variance("aLvl"), rel=0.01)
    assert steady.calc_mean("aNrm") == pytest.approx(models[-1].calc_mean("aNrm"), rel=1e-3)


def test_permanent_income_is_double_pareto(steady):
    for s in (1.0, 2.0, -0.5):
        expected = 0.025 / (0.025 - s * 0.005 - s * (s - 1) * 0.01 / 2)
        assert steady.calc_moment("pLvl", s) == pytest.approx(expected, rel=1e-8)
    index = np.sqrt(2 * 0.025 / 0.01)  # Both tails have it, since log income has no drift.
    quantiles = steady.calc_quantiles([0.1, 0.5, 0.99], "pLvl")
    assert quantiles == pytest.approx([0.2 ** (1 / index), 1.0, 0.02 ** (-1 / index)], rel=3e-3)
    with pytest.warns(pin.InfiniteMomentWarning):
        assert steady.calc_moment("pLvl", 3.0) == np.inf


@pytest.mark.parametrize("flag", [False, True])
def test_it_simulates_under_either_measure(flag):
    model = {"DeathRte": 0.2, "PermShkVol": 0.2, "PermGroRte": 0.02}
    agent = solve(**model, neutral_measure=flag, AgentCount=12_000, T_sim=50, StepCount=8)
    steady = agent.calc_steady_state()
    agent.initialize_sim()
    agent.simulate()
    wealth, income = (agent.history[name][30:] for name in ("aNrm", "pLvl"))
    means = (wealth * income).mean(axis=0)
    assert abs(means.mean() - steady.A * steady.P) < 4 * means.std() / means.size**0.5 < 0.02
    assert (abs(wealth.mean() / steady.calc_mean("aNrm") - 1) < 0.015) != flag


@pytest.mark.parametrize("annuities", [True, False])
def test_it_clears_a_capital_market(annuities):
    agent = pin.PINContinuousTimeConsumerType()
    found = pin.AiyagariMarket([agent], DeprRte=0.08, annuities=annuities).solve()
    assert agent.IntRte == pytest.approx(found.R - 1 + 0.025 * annuities)
    assert pytest.approx(0.36 * found.Y / found.K - 0.08) == found.R - 1
    alone = solve(IntRte=agent.IntRte).calc_steady_state()
    assert found.wRte * alone.A * alone.P == pytest.approx(found.K, rel=3e-4)
    assert abs(found.goods_residual) < 1e-6
    assert found.leakage == pytest.approx(0.025 * found.K * (not annuities), abs=1e-5)


@settings(max_examples=12)
@given(
    CRRA=st.sampled_from([0.7, 1.0, 2.0, 5.0]),
    IntRte=st.floats(-0.01, 0.05),
    DeathRte=st.sampled_from([0.02, 0.1]),
    PermShkVol=st.floats(0.0, 0.12),
    rates=st.lists(st.floats(0.02, 5.0), min_size=9, max_size=9),
)
def test_the_budget_adds_up(rates, **model):
    switching = np.reshape(rates, (3, 3))
    switching = switching - np.diag(switching.sum(axis=1))
    agent = solve(**model, IncLevels=[0.1, 0.9, 2.0], IncRates=switching)
    found = agent.calc_steady_state()
    income = found.calc_mean("yNrm", 1.0) + (model["IntRte"] - model["DeathRte"]) * found.A
    assert pytest.approx(income, rel=1e-7) == found.C


@pytest.mark.parametrize("seed", [17, 31, 33, 41])  # Early values fall with wealth in these.
def test_a_fine_grid_has_no_false_borrowing_limit(seed):
    rng = np.random.default_rng(seed)
    switching = 0.2 * rng.uniform(0.02, 2.0, (3, 3))
    switching -= np.diag(switching.sum(axis=1))
    agent = solve(CRRA=0.7, IncLevels=rng.uniform(0.1, 2.0, 3), IncRates=switching, aGridCount=6400)
    assert all(np.diff(function.y_list).min() > 0.0 for function in agent.solution[0].cFunc)


def test_it_pickles_and_knows_a_stale_solution(steady):
    agent = pickle.loads(pickle.dumps(solve()))
    assert agent.calc_steady_state().A == steady.A
    agent.DiscRte = 0.04
    with pytest.raises(pin.NotSolvedError):
        agent.calc_steady_state(use_solution=True)


@pytest.mark.parametrize(
    ("parameters", "error", "text"),
    [
        ({"DiscFac": 0.9}, pin.InvalidInputError, "DiscRte"),
        ({"IncRates": [[0.9, 0.1], [0.1, 0.9]]}, pin.InvalidInputError, "sum to zero"),
        ({"IncRates": np.zeros((2, 2))}, pin.InvalidInputError, "every state"),
        ({"IncLevels": [1.0]}, pin.InvalidInputError, "IncRates has shape"),
        ({"IncLevels": [0.0, 1.0]}, pin.InvalidInputError, "IncLevels"),
        ({"PermGroRte": 0.03}, pin.NoSteadyStateError, "DeathRte exceed"),
        ({"IntRte": 0.15}, pin.NoSteadyStateError, "assets is infinite"),
        ({"CRRA": 0.3, "IntRte": 0.1}, pin.NoSolutionError, "DiscRte"),
    ],
)
def test_what_has_no_answer_is_refused(parameters, error, text):
    with pytest.raises(error, match=text):
        solve(**parameters).calc_steady_state()


PATIENT = {"IntRte": 0.09, "DeathRte": 0.03, "PermShkVol": 0.12, "PermGroRte": 0.0, "DiscRte": 0.08}


def test_normalised_wealth_has_the_tail_of_a_geometric_brownian_motion():
    # The rich consume a fixed share of wealth, and 1 / p has the drift variance - PermGroRte.
    variance, mpc = 0.12**2, 0.09 - (0.09 - 0.03 - 0.08) / 2.0
    drift = 0.09 - mpc + variance
    index = np.roots([variance / 2.0, drift - variance / 2.0, -0.03]).max()
    steady = solve(**PATIENT).calc_steady_state()
    assert np.isfinite(steady.calc_moment("aNrm", 0.85 * index))
    with pytest.warns(pin.InfiniteMomentWarning):
        assert steady.calc_moment("aNrm", 1.02 * index) == np.inf


def test_a_moment_does_not_depend_on_where_the_grid_ends_in_the_tail():
    model = PATIENT | {"aGridCount": 1500}
    short, long = (solve(**model, aGridMax=x).calc_steady_state() for x in (1e5, 1e7))
    assert short.calc_moment("aNrm", 2.0) == pytest.approx(long.calc_moment("aNrm", 2.0), rel=1e-3)
