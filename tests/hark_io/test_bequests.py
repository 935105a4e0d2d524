"""HARK's warm-glow type, whose consumption function explodes far above its grid."""

import numpy as np
import pytest

import hark_pin as pin
from tests.helpers.own_models import Giver
from tests.helpers.truths import assert_agrees, simulate_means, solved

WIDE = {"aXtraMax": 500, "aXtraCount": 60}


def test_welfare_is_finite():
    # From HARK's ordinary simulation of 10,000 households, in which cNrm stays above 0.43.
    steady = solved(Giver, **WIDE, BeqMPC=0.1).calc_steady_state()
    assert -steady.calc_moment("cLvl", -1.0) == pytest.approx(-0.940, rel=0.01)
    assert -2.0 < steady.calc_welfare() < -0.95


def test_mean_assets_are_finite():
    agent = solved(Giver, **WIDE, BeqInt=0.5, LivPrb=[0.98])
    agent.neutral_measure = True
    assert_agrees(agent.calc_steady_state(), simulate_means(agent, 2000, 300, 100), "A")


@pytest.mark.parametrize("last", [1e-12, 0.99])
def test_a_bequest_is_not_saving_for_a_period_that_nobody_lives(last, recwarn):
    ages = {"PermGroFac": 1.0, "Rfree": 1.03, "PermShkStd": 0.1, "TranShkStd": 0.1}
    life = {name: np.full(5, x).tolist() for name, x in ages.items()}
    life |= {"cycles": 1, "T_cycle": 5, "T_age": 5, "LivPrb": [0.99] * 4 + [last]}
    solved(Giver, **life, aXtraMax=200).calc_steady_state()
    assert any(x.category is pin.TimingWarning for x in recwarn) == (last == 0.99)
