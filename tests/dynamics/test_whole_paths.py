"""The quick ways to a path and a Jacobian give what the plain ones do."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hark_pin as pin
from hark_pin.dynamics.dating import make_dated
from hark_pin.dynamics.fake_news import calc_news
from hark_pin.dynamics.jacobian import _make_news, calc_jacobians
from hark_pin.dynamics.path import follow_path
from hark_pin.dynamics.steps import Timeline
from hark_pin.hark_io.copies.shifting import Shifter
from hark_pin.households.course import list_arrays
from hark_pin.models.standard.model import BudgetModel
from tests.helpers import hours, random_households

SMALL = {"PermShkCount": 3, "TranShkCount": 3, "aGridCount": 60, "aGridTolerance": 0.01}
LIFE = hours.LIFE | SMALL
FOREVER = {"cycles": 0} | SMALL
RISKY = {"sim_common_Rrisky": False, "RiskyCount": 3, "RiskyStd": 0.35, "CRRA": 6.0}
FADING = 0.7 ** np.arange(12)


def gap(ours, theirs):
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


def assert_same_path(agent, sizes, horizon, monkeypatch, fading=FADING):
    shocks = {name: size * fading for name, size in sizes.items()}
    (member,), ((calm, course),), _ = agent._read_path(shocks, max(horizon, fading.size), None)
    timeline, asked = Timeline(member, calm), (horizon, ["Share"])
    fused = calm.model.follow_path(timeline, course, timeline.resting, *asked)
    with monkeypatch.context() as patch:
        patch.setattr(BudgetModel, "follow_path", lambda *_: None)
        plain = follow_path(timeline, course, timeline.resting, *asked)
    for name, values in plain.items():
        values = values[: len(course)] if name == "retired" else values  # Only markets need it.
        assert fused[name][: values.size] == pytest.approx(values, rel=1e-9, abs=1e-11), name
    assert np.ptp(plain["C"]) > 1e-5 or horizon == 1


@pytest.mark.parametrize("horizon", [1, 7, 20])
@pytest.mark.parametrize(
    ("kind", "parameters", "sizes"),
    [
        ("IndShock", FOREVER | {"Splurge": 0.2}, {"LivPrb": -0.05, "wage": 0.1}),
        ("IndShock", FOREVER | {"BoroCnstArt": -0.3}, {"BoroCnstArt": -0.1, "kLogInitMean": 3.0}),
        ("IndShock", LIFE | {"BoroCnstArt": None}, {"wage": 0.1, "PermGroFac": 0.02}),
        ("IndShock", LIFE | {"T_age": 4, "PopGroFac": 1.02}, {"DiscFac": -0.05}),
        ("Markov", hours.CHAIN | SMALL, {("MrkvArray", 0, 1): 0.1}),
        ("KinkedR", FOREVER | {"BoroCnstArt": -0.3}, {"BoroCnstArt": -0.1, "Rboro": 0.02}),
        ("BequestWarmGlow", LIFE | {"LivPrb": [0.99, 0.97, 0.9, 0.8, 1e-12]}, {"Rfree": 0.02}),
        ("Portfolio", FOREVER | RISKY, {"wage": 0.1}),
        ("Portfolio", LIFE | RISKY, {"wage": 0.1}),
    ],
)
def test_a_path_in_few_calls_is_the_path_date_by_date(
    kind, parameters, sizes, horizon, monkeypatch
):
    name = "PINKinkedRconsumerType" if kind == "KinkedR" else f"PIN{kind}ConsumerType"
    assert_same_path(getattr(pin, name)(**parameters), sizes, horizon, monkeypatch)


@pytest.mark.filterwarnings("ignore::hark_pin.AccuracyWarning")
@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([0, 2, 6]), st.integers(1, 9))
def test_so_it_is_for_random_households(seed, ages, dates):
    rng = np.random.default_rng(seed)
    agent = pin.PINIndShockConsumerType(**random_households.draw_basic(rng, ages), aGridCount=40)
    with pytest.MonkeyPatch.context() as patch:
        sizes = {"Rfree": 0.02, "wage": 0.1}
        assert_same_path(agent, sizes, 10, patch, rng.uniform(-1.0, 1.0, dates))


@pytest.mark.parametrize(
    ("sizes", "most_read"),
    [
        ({"Rfree": 0.01}, 3),
        ({"UnempPrb": 0.05}, 14),
        ({"TranShkStd": 0.1}, 14),
        ({"Rfree": 0.01, "wage": -0.1}, 7),
        ({"IncUnemp": -0.3}, 3),  # to exactly zero
        ({"DiscFac": 0.01, "LivPrb": -0.05}, 50),  # They multiply, so every date is read.
    ],
)
def test_dates_that_are_not_read_are_as_if_they_were(sizes, most_read):
    agent = pin.PINIndShockConsumerType(**FOREVER)
    paths = {name: size * 0.9 ** np.arange(40) for name, size in sizes.items()}
    course = make_dated((shifter := Shifter(agent)).shift, paths, None)
    assert len(shifter._made) <= most_read
    for date, found in enumerate(course):
        read = Shifter(agent).shift({name: x[date] for name, x in paths.items()})
        for ours, theirs in zip(list_arrays(found), list_arrays(read), strict=True):
            assert np.allclose(ours, theirs, rtol=1e-10, atol=0.0)


def test_a_spliced_jacobian_is_as_good_as_a_fine_one_and_meets_the_budget():
    parameters = pin.make_ar1_parameters(0.95, 0.3, 7, cycles=0, Rfree=1.01, DiscFac=0.975)
    (agent := pin.PINMarkovConsumerType(**parameters)).solve(compiled=True)
    cons, assets = found = agent.calc_jacobian("wage", 60)
    truth = pin.PINMarkovConsumerType(**parameters, aGridCount=2500).calc_jacobian("wage", 60)
    for ours, error, theirs in zip(found, found.error, truth):
        assert np.abs(ours - theirs).max() < min(error, 1e-3 * np.abs(theirs).max())
    brought = 1.01 * np.vstack([np.zeros(60), assets[:-1]]) + np.eye(60)
    assert np.abs(cons + assets - brought).max() < 1e-7


@pytest.mark.parametrize("life", [FOREVER, LIFE, FOREVER | {"T_age": 5}])
def test_a_portfolios_derivative_is_the_difference_of_its_steps(life):
    agent = pin.PINPortfolioConsumerType(**life | RISKY | {"aGridCount": 800})
    (member,), _ = agent._solve_types([])
    shocks = list(map(Shifter(agent).perturb, ["Rfree", "RiskyAvg", "wage"]))
    differenced = calc_news(Timeline(member, shocks[0].steady), shocks, ["C", "A", "Share"], 6)
    for ours, theirs in zip(_make_news(member, shocks, 6, ["Share"]), differenced):
        assert max(map(gap, ours, theirs)) < 0.01


def test_the_point_at_which_a_share_leaves_its_bound_needs_no_fine_grid():
    """With the jump at the middle of its cell, 200 points were 3% off."""
    agent = pin.PINPortfolioConsumerType(cycles=0, sim_common_Rrisky=False)
    (member,), _ = agent._solve_types([])
    shock = Shifter(agent).perturb("Rfree")
    coarse, fine = (calc_jacobians(replace(member, count=x), [shock], 8)[0] for x in (200, 900))
    assert max(map(gap, coarse, fine)) < 1e-3
