import numpy as np
import pytest
from HARK.distributions import DiscreteDistribution, DiscreteDistributionLabeled, MeanOneLogNormal
from hypothesis import given
from hypothesis import strategies as st

from hark_pin import InvalidInputError, make_neutral_dstn
from hark_pin.agents.measure import _EventTable
from tests.helpers.truths import correlated_shocks


def test_a_joint_distribution_is_reweighted_and_the_original_is_left_alone():
    dstn = correlated_shocks()
    neutral = make_neutral_dstn(dstn)
    assert neutral.pmv == pytest.approx(np.array([0.18, 0.135, 0.371, 0.318]) / 1.004)
    assert dstn.pmv.tolist() == [0.2, 0.15, 0.35, 0.3]
    assert neutral.probability.values == pytest.approx(neutral.pmv)
    expected = dstn.expected(lambda x: x["PermShk"] * x["TranShk"]) / 1.004
    assert neutral.expected(lambda x: x["TranShk"]) == pytest.approx(expected)
    assert not np.shares_memory(neutral.atoms, dstn.atoms)


def test_the_label_says_which_variable_is_permanent():
    atoms = np.array([[0.0, 2.0], [0.5, 1.5]])
    dstn = DiscreteDistributionLabeled(
        np.array([0.5, 0.5]), atoms, var_names=["TranShk", "PermShk"]
    )
    assert make_neutral_dstn(dstn).pmv == pytest.approx([0.25, 0.75])


def test_draws_follow_the_new_probabilities():
    dstn = MeanOneLogNormal(0.5, seed=1).discretize(9)
    second_moment = dstn.pmv @ dstn.atoms[0] ** 2
    assert make_neutral_dstn(dstn).draw(200_000).mean() == pytest.approx(second_moment, abs=0.006)


@given(st.lists(st.floats(0.1, 5.0), min_size=1, max_size=8), st.floats(-3, 3), st.floats(-3, 3))
def test_powers_add_up(psi, first, second):
    dstn = DiscreteDistribution(np.full(len(psi), 1 / len(psi)), np.array(psi))
    twice = make_neutral_dstn(make_neutral_dstn(dstn, first), second)
    weights = np.array(psi) ** (first + second)
    assert twice.pmv == pytest.approx(weights / weights.sum())


@pytest.mark.parametrize(
    ("pmv", "psi", "power", "cause"),
    [
        ([0.5, 0.4], [0.9, 1.1], 1.0, "sum to 0.9"),
        ([1.5, -0.5], [0.9, 1.1], 1.0, "not negative"),
        ([0.5, 0.5], [0.0, 2.0], 1.0, "must be positive"),
        ([0.5, 0.5], [np.nan, 2.0], 1.0, "nan"),
        ([0.5, 0.5], [0.9, 1.1], np.nan, "power"),
    ],
)
def test_bad_distributions_are_refused(pmv, psi, power, cause):
    with pytest.raises(InvalidInputError, match=cause):
        make_neutral_dstn(DiscreteDistribution(np.array(pmv), np.array(psi)), power)


def test_a_continuous_distribution_is_refused():
    with pytest.raises(InvalidInputError, match="discretize"):
        make_neutral_dstn(MeanOneLogNormal(0.1))


@pytest.mark.parametrize("count", [5, 5000])
def test_events_that_are_looked_up_are_those_of_a_search(count):
    rng = np.random.default_rng(count)
    pmv = rng.dirichlet(np.full(60, 0.3)) * (np.arange(60) != 7)
    pmv /= pmv.sum()
    uniform = np.append(rng.random(count), [0.0, *pmv.cumsum()[:3], 1.0 - 1e-16])
    expected = np.minimum(pmv.cumsum().searchsorted(uniform), 59)
    assert np.array_equal(_EventTable(pmv).find(uniform), expected)
