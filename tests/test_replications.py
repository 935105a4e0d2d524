"""Published economies beyond the markets' own, and estimation."""

import estimagic
import numpy as np
import pandas as pd
import pytest

from hark_pin import PINIndShockConsumerType
from hark_pin.calibrations import make_cstw_life_cycle
from tests.helpers.truths import LIFE


@pytest.mark.slow
def test_the_life_cycle_meets_its_target_near_the_published_factor():
    people = make_cstw_life_cycle(DiscFac=0.9889, TypeCount=1, aGridTolerance=1e-2)
    steady = people.calc_steady_state()
    assert steady.A / steady.calc_mean("yNrm", 1) == pytest.approx(10.26, rel=0.005)
    assert steady.calc_mpc(periods=4) == pytest.approx(0.146, abs=0.003)
    assert people.type_weights[0] < 0.11 and people.type_weights[2] > 0.34


def test_preferences_are_recovered_with_errors_that_do_not_depend_on_the_step():
    life = LIFE | {"LivPrb": [0.99] * 5 + [0.0], "PermGroFac": [1.0, 1.0, 1.0, 0.5, 1.0, 1.0]}
    agent = PINIndShockConsumerType(**life, aGridCount=150)

    def calc_medians(parameters):
        agent.assign_parameters(**parameters)
        agent.solve(compiled=True)
        return agent.calc_steady_state().calc_quantile_profile(0.5, "bNrm")[0.5].iloc[1:]

    truth = {"CRRA": 3.0, "DiscFac": 0.95}
    data = calc_medians(truth)
    covariance = pd.DataFrame(np.diag((0.05 * data) ** 2), data.index, data.index)
    start = {"CRRA": 2.5, "DiscFac": 0.9}
    found = estimagic.estimate_msm(calc_medians, data, covariance, start, "scipy_ls_trf")
    assert found.params == pytest.approx(truth, rel=1e-4)
    for step in (1e-4, 1e-2):
        options = {"step_size": step}
        again = estimagic.estimate_msm(
            calc_medians, data, covariance, truth, False, jacobian_numdiff_options=options
        )
        assert again.se() == pytest.approx(found.se(), rel=0.02)
