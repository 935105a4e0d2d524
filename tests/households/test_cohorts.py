"""The kernels that loop over ages, against the same steps taken one period at a time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hark_pin as pin
from hark_pin.hark_io.read.household import read_household
from hark_pin.households.behaviour import Behaviour
from hark_pin.households.moves import Cycle
from tests.helpers.truths import LIFE, STATES, solved

SHORT = {"cycles": 1, "T_cycle": 4, "T_age": 4, "aGridCount": 40, "aGridTolerance": 0.5}
SHORT |= {"PermShkCount": 3, "TranShkCount": 2}


def make_markov_life():
    """The two states have different natural limits, so each has its own knots."""
    lists = ("Rfree", "LivPrb", "PermGroFac", "Mrkv_p11", "Mrkv_p22")
    defaults = pin.PINMarkovConsumerType.default_["params"] | STATES
    parameters = {x: list(defaults[x][:1]) * 4 for x in lists}
    parameters["LivPrb"][-1] = np.zeros(2)
    parameters["Mrkv_p11"] = [1.0] * 4
    risks = {x: np.tile([0.1, 0.2], (4, 1)) for x in ("PermShkStd", "TranShkStd")}
    rest = {"IncUnemp": np.array([0.5, 0.1]), "BoroCnstArt": None}
    return solved(pin.PINMarkovConsumerType, **SHORT | parameters | risks | rest)


def make_kinked_life():
    life = {x: y for x, y in LIFE.items() if x != "Rfree"}
    return solved(pin.PINKinkedRconsumerType, **life, aGridCount=40, aGridTolerance=0.5)


def make_cramped_life():
    """Many households land beyond the top."""
    return solved(**LIFE, aGridMax=1.0, aGridCount=40)


@pytest.mark.filterwarnings("ignore::hark_pin.AccuracyWarning")
@pytest.mark.parametrize("make_agent", [make_cramped_life, make_markov_life, make_kinked_life])
def test_a_cohort_moves_as_it_does_through_each_period_s_operator(make_agent):
    steady = make_agent().calc_steady_state()

    @settings(max_examples=12)
    @given(st.integers(1, 13), st.sampled_from([0.0, 0.7j]), st.sampled_from([0.0, 1.0]))
    def check(count, turn, degree):
        movement = steady._members[0].population.behaviour.for_degree(degree)
        powers = 1.0 + (turn - 0.1) * np.arange(count)
        start = (powers, movement.make_cohorts(powers), movement.household.periods - 1)
        for ours, plain in zip(
            movement.follow_cohorts(*start), Behaviour.follow_cohorts(movement, *start)
        ):
            assert ours == pytest.approx(plain, abs=1e-13)

    check()


def test_a_stack_gives_back_the_moves_that_it_was_made_of():
    agent = pin.PINIndShockConsumerType(**LIFE)
    moves = list(read_household(agent).moves)
    moves[1] = moves[1].widen(moves[1].prob.shape[1] + 3)
    stacked = Cycle.of(moves)
    for given_move, taken in zip(moves, Cycle(stacked.stack, stacked.widths)):
        for name in (
            "survival",
            "gross",
            "growth",
            "income",
            "prob",
            "employed",
            "limit",
            "retired",
        ):
            assert np.array_equal(getattr(given_move, name), getattr(taken, name))
    assert stacked.stack.prob.sum(axis=2) == pytest.approx(1.0)
