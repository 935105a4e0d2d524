"""Any model that scales, against closed forms, the compiled steady state and simulation."""

import pickle

import numpy as np
import pytest
from HARK.distributions import DiscreteDistributionLabeled
from hypothesis import given, settings
from hypothesis import strategies as st

import hark_pin as pin
from hark_pin.numerics import linear_systems
from tests.helpers.truths import solved

PSI, THETA = np.repeat([0.85, 1.0, 1.15], 3), np.tile([0.4, 1.0, 1.6], 3)
SHOCKS = DiscreteDistributionLabeled(
    np.full(9, 1 / 9), np.array([PSI, THETA]), var_names=["PermShk", "TranShk"]
)
GRIDS = {"x": np.linspace(0.0, 5.0, 40), "d": np.linspace(0.0, 5.0, 30)}
MATRIX, BORN = np.array([[0.4, 0.1], [0.2, 0.5]]), np.array([1.0, 0.3])


def step(state, shocks):
    x, d = MATRIX @ [state["x"], state["d"]] / shocks["PermShk"]
    return {"x": x + shocks["TranShk"], "d": d}


def make_model(**changes):
    model = {"grids": GRIDS, "shocks": SHOCKS, "step": step, "newborn": {"x": 1.0, "d": 0.3}}
    return pin.ScalingModel(**model | {"LivPrb": 0.9, "PermGroFac": 1.01} | changes)


def calc_linear_moments(power, survival=0.9, growth=1.01):
    """The weighted mean and second moment of the two states."""
    same, once, twice = (survival * np.mean((growth * PSI) ** (power - n)) for n in range(3))
    first = np.array([1.0, 0.0])
    mean = np.linalg.solve(np.eye(2) - once * MATRIX, same * first + (1 - same) * BORN)
    cross = once * np.outer(MATRIX @ mean, first)
    flow = cross + cross.T + same * np.mean(THETA**2) * np.outer(first, first)
    flow += (1 - same) * np.outer(BORN, BORN)
    second = np.linalg.solve(np.eye(4) - twice * np.kron(MATRIX, MATRIX), flow.ravel())
    return mean, second[[0, 3]]


@settings(max_examples=10)
@given(st.floats(-1.0, 2.0), st.floats(0.0, 0.9), st.floats(1.0, 1.02))
def test_a_linear_model_has_its_closed_form(power, survival, growth):
    steady = make_model(LivPrb=survival, PermGroFac=growth).calc_steady_state()
    mean, second = calc_linear_moments(power, survival, growth)
    assert [steady.calc_mean(x, power) for x in "xd"] == pytest.approx(mean, rel=1e-7)
    assert [steady.calc_moment(x, 2, power) for x in "xd"] == pytest.approx(second, rel=1e-6)


def test_with_no_deaths_the_aggregates_are_those_of_the_neutral_chain():
    steady = make_model(LivPrb=1.0).calc_steady_state()
    expected = np.linalg.solve(np.eye(2) - MATRIX / 1.01, [1.0, 0.0])
    assert [steady.calc_mean(x, 1) for x in "xd"] == pytest.approx(expected, rel=1e-7)


def test_it_reproduces_the_compiled_steady_state():
    agent = solved(compiled=True)
    rule, truth = agent.solution[0].cFunc, agent.calc_steady_state()

    def save(state):
        return state["mNrm"] - rule(state["mNrm"])

    steady = pin.ScalingModel(
        {"mNrm": 15.0 * np.linspace(0.0, 1.0, 200) ** 2},
        agent.IncShkDstn[0],
        lambda x, shocks: {"mNrm": 1.03 * save(x) / shocks["PermShk"] + shocks["TranShk"]},
        {"mNrm": 1.0},
        0.98,
        1.01,
        variables={"aNrm": save, "cNrm": lambda x: rule(x["mNrm"])},
    ).calc_steady_state()
    assert abs(steady.A - truth.A) < steady.A_error + truth.A_error < 2e-4 * truth.A
    assert pytest.approx((truth.C, truth.M), rel=2e-4) == (steady.C, steady.M)
    assert steady.calc_gini("aNrm") == pytest.approx(truth.calc_gini("aNrm"), abs=5e-4)
    assert steady.to_frame().value["aNrm_error"] == pytest.approx(steady.A_error)


def test_three_states_a_jump_and_a_discrete_state_agree_with_ordinary_simulation():
    def move(state, shocks):
        rich = np.where(shocks["TranShk"] == 1.0, state["rich"], shocks["TranShk"] > 1.0)
        x = (0.5 + np.array([0.0, 0.1])[state["rich"]]) * state["x"] / shocks["PermShk"]
        d = np.where(state["d"] < 0.5, 0.3 + 0.5 * x, 0.8 * state["d"] / shocks["PermShk"])
        return {"rich": rich, "x": x + shocks["TranShk"], "d": d, "h": 0.5 * (state["h"] + d)}

    grids = {"rich": [0, 1], "x": np.linspace(0, 6, 25), "d": np.linspace(0.25, 2.75, 151)}
    newborn = {"rich": 0, "x": 1.0, "d": 0.8, "h": 0.0}
    model = make_model(grids=grids | {"h": np.linspace(0, 2.5, 5)}, step=move, newborn=newborn)
    model.tolerance = 0.05
    steady, rng, count = model.calc_steady_state(), np.random.default_rng(0), 20_000
    state, income = {name: np.full(count, x) for name, x in newborn.items()}, np.ones(count)
    for _ in range(100):
        atoms, dead = rng.integers(9, size=count), rng.random(count) > 0.9
        state = move(state, {"PermShk": 1.01 * PSI[atoms], "TranShk": THETA[atoms]})
        state = {name: np.where(dead, newborn[name], x) for name, x in state.items()}
        income = np.where(dead, 1.0, income * 1.01 * PSI[atoms])
    for name, values in state.items():
        levels = values * income
        assert abs(steady.calc_mean(f"{name}Lvl") - levels.mean()) < 4 * levels.std() / count**0.5
    model.grids, model.newborn = {"rich": [0, 1], "x": grids["x"]}, {"rich": 0, "x": 1.0}
    model.step = lambda old, shocks: {x: move(old | {"d": 0, "h": 0}, shocks)[x] for x in old}
    steady = model.calc_steady_state()
    levels, points = np.sort(state["x"] * income), np.array([0.25, 0.5, 0.9])
    assert steady.calc_quantiles(points, "xLvl") == pytest.approx(np.quantile(levels, points), 0.02)
    shares = levels.cumsum()[(points * count).astype(int)] / levels.sum()
    assert steady.calc_lorenz_shares(points, "xLvl") == pytest.approx(shares, abs=0.005)
    assert steady.plot().get_xlabel() == "x"


@pytest.mark.parametrize("extra", [lambda x: np.random.rand(), lambda x: x.sum() / 1e5])
def test_a_step_that_draws_or_mixes_households_is_refused(extra):
    def move(state, shocks):
        return {"x": 0.5 * state["x"] + extra(state["x"])}

    model = make_model(grids={"x": np.linspace(0, 3, 9)}, step=move, newborn={"x": 1.0})
    with pytest.raises(pin.InvalidInputError, match="draw nothing itself"):
        model.calc_steady_state()


def test_its_steady_state_pickles():
    steady = make_model().calc_steady_state()
    assert pickle.loads(pickle.dumps(steady)).calc_variance("x") == steady.calc_variance("x")


def test_a_short_grid_is_refused_and_a_coarse_one_warns():
    with pytest.raises(pin.InvalidInputError, match="leave the grid of d, from 0 to 1"):
        make_model(grids=GRIDS | {"d": np.linspace(0, 1, 30)}, tolerance=0.1).calc_steady_state()

    def bend(state, shocks):
        return {"x": shocks["TranShk"] + np.abs(np.sin(3 * state["x"]))}

    model = make_model(grids={"x": np.linspace(0, 3, 9)}, step=bend, newborn={"x": 1.0})
    with pytest.warns(pin.AccuracyWarning, match="aggregate of x"):
        rough = model.calc_steady_state()
    model.grids = {"x": np.linspace(0, 3, 900)}
    assert abs(rough.A - model.calc_steady_state().A) < rough.A_error


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"step": lambda x, _: {"x": x["x"], "D": x["d"]}}, "'D'. Did you mean 'd'"),
        ({"step": lambda x, _: {"x": x["x"]}}, "'d' is missing"),
        ({"step": lambda x, _: x | {"d": x["d"][1:]}}, "'d' has shape"),
        ({"step": lambda x, _: x | {"d": np.where(x["x"] > 4, np.nan, 1)}}, "'d' is NaN at x = 4"),
        ({"step": lambda x, _: (x["x"], x["d"])}, "must return a dict"),
        ({"step": None}, "step must be a function"),
        ({"LivPrb": [0.9, 0.8]}, "ends with 0"),
        ({"LivPrb": [0.9, 0.0], "PermGroFac": [1.0] * 3}, "PermGroFac has 3"),
        ({"newborn": SHOCKS}, "PermShk"),
        ({"newborn": {"x": 9.0, "d": 0.0}}, r"newborn\['x'\]"),
        ({"grids": GRIDS | {"d": np.arange(9)}}, "grid of integers"),
        ({"grids": GRIDS | {"d": [2.0, 1.0, 0.0]}}, "rising"),
        ({"shocks": pin.PINIndShockConsumerType().kNrmInitDstn}, "labelled PermShk"),
        ({"variables": {"x": len}}, "cannot name"),
        ({"PermGroFac": 1.2}, "permanent income is infinite"),
        ({"grids": {"x": np.linspace(0, 5, 10**6), "d": np.linspace(0, 5, 10**5)}}, "GiB"),
    ],
)
def test_bad_input_is_refused_by_name(changes, text):
    with pytest.raises(pin.HarkPinError, match=text):
        make_model(**changes).calc_steady_state()


def test_what_needs_a_budget_or_a_utility_is_refused():
    steady = make_model().calc_steady_state()
    for ask in (steady.calc_mpc, steady.calc_mpc_table, steady.calc_welfare):
        with pytest.raises(pin.UnsupportedModelError, match="ScalingModel"):
            ask()


NEWBORNS = DiscreteDistributionLabeled(
    np.array([0.5, 0.3, 0.2]),
    np.array([[0.2, 1.0, 2.5], [0.3, 0.0, 1.0], [0.5, 1.0, 3.0]]),
    var_names=["x", "d", "pLvl"],
)


@pytest.mark.slow
@pytest.mark.parametrize("by_age", [True, False])
def test_unequal_newborns_and_survival_by_age_agree_with_a_simulated_cohort(by_age):
    def move(state, shocks):
        return {name: x + 0.1 * state.get("t_age", 0) for name, x in step(state, shocks).items()}

    survival, growth = ([0.9, 0.5, 0.8, 0.0], [1.3, 1.1, 0.8, 1.0]) if by_age else (0.6, 1.01)
    older = {"older": lambda state: state["x"] * (state.get("t_age", 0) > 1)}
    life = {"newborn": NEWBORNS, "LivPrb": survival, "PermGroFac": growth, "variables": older}
    steady = make_model(step=move, grids={x: np.linspace(0, 6, 49) for x in "xd"}, **life)
    steady = steady.calc_steady_state()
    rng, count, rows, alive = np.random.default_rng(0), 100_000, [], 1.0
    x, d, p = NEWBORNS.atoms[:, rng.choice(3, count, p=NEWBORNS.pmv)]
    for age in range(4 if by_age else 25):
        rows.append([p * x, x * (by_age and age > 1), np.full(count, alive)])
        drawn = rng.choice(9, count, p=SHOCKS.pmv)
        shocks = {"PermShk": np.resize(growth, 25)[age] * PSI[drawn], "TranShk": THETA[drawn]}
        x, d = move({"x": x, "d": d, "t_age": age * by_age}, shocks).values()
        p, alive = p * shocks["PermShk"], alive * np.resize(survival, 25)[age]
    level, old, weight = np.hstack(rows)
    assert steady.calc_mean("xLvl") == pytest.approx(np.average(level, weights=weight), rel=0.01)
    assert steady.calc_mean("older") == pytest.approx(np.average(old, weights=weight), rel=0.01)
    poorer = level < steady.calc_quantiles(0.7, "xLvl")
    assert np.average(poorer, weights=weight) == pytest.approx(0.7, abs=0.01)
    if by_age:
        assert steady.select(age=0).calc_mean("xLvl") == pytest.approx(0.05 + 0.3 + 1.5)


@pytest.mark.parametrize("survival", [1.0, 0.999])
def test_two_states_that_mix_slowly_reach_their_means_without_factoring(survival, monkeypatch):
    """Each is an AR(1) that starts at its mean. Plain GMRES would take hundreds of steps."""
    draws = np.array(np.meshgrid([1.0], [0.0, 2.0], [0.0, 2.0])).reshape(3, -1)
    shocks = DiscreteDistributionLabeled(np.full(4, 0.25), draws, var_names=["PermShk", "u", "v"])

    def step(state, shocks):
        return {
            "a": 0.98 * state["a"] + 0.02 * shocks["u"],
            "h": 0.97 * state["h"] + 0.03 * shocks["v"],
        }

    monkeypatch.setattr(linear_systems, "_MOST_BAND_ENTRIES", 0)
    monkeypatch.setattr(linear_systems, "VECTORS", 20)
    monkeypatch.setattr(linear_systems, "_ITERATION_OVERHEAD", 0.0)
    made = []
    coarse = linear_systems.CoarseSystem
    monkeypatch.setattr(linear_systems, "CoarseSystem", lambda *x: made.append(x) or coarse(*x))
    grids = dict.fromkeys("ah", np.linspace(0.0, 2.0, 81))
    steady = pin.ScalingModel(
        grids, shocks, step, {"a": 1.0, "h": 1.0}, survival
    ).calc_steady_state()
    assert made and steady.calc_mean("a") == pytest.approx(1.0, abs=1e-8)
    variance = survival * 0.02**2 / (1.0 - survival * 0.98**2)
    assert steady.calc_moment("a", 2) == pytest.approx(1.0 + variance, abs=1e-7)
