"""HARK's own methods on our agents and solutions."""

import pickle
from inspect import signature

import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType

import hark_pin as pin
from tests.helpers.truths import solved

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

GRID = {"min": 0.0, "max": 20.0, "N": 60, "order": 2.5}
SSJ = {"grids": {"kNrm": GRID, "aNrm": GRID}, "T_max": 8, "norm": "PermShk", "offset": True}
SMALL = {"PermGroFac": [1.0], "PermShkCount": 3, "TranShkCount": 3, "DiscFac": 0.9}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["make_basic_SSJ", "calc_impulse_response_manually"])
def test_harks_responses_start_from_a_compiled_solution_and_leave_it(method):
    hark, agent = IndShockConsumerType(cycles=0, tolerance=1e-12, **SMALL), solved(**SMALL)
    solution, assets = agent.solution, agent.calc_steady_state().A
    options = SSJ | ({} if method == "make_basic_SSJ" else {"s": 3})
    theirs = getattr(hark, method)("Rfree", "aNrm", **options)
    ours = getattr(agent, method)("Rfree", "aNrm", solved=True, **options)
    assert ours == pytest.approx(theirs, abs=1e-6)
    assert agent.solution is solution
    assert assets == agent.calc_steady_state().A


@pytest.mark.slow
def test_harks_jacobian_may_step_past_a_bound_and_leaves_changes_noticed():
    parameters = SMALL | {"cycles": 0, "LivPrb": [1.0]}
    hark, agent = IndShockConsumerType(**parameters), pin.PINIndShockConsumerType(**parameters)
    theirs, ours = (x.make_basic_SSJ("LivPrb", "aNrm", **SSJ) for x in (hark, agent))
    assert ours == pytest.approx(theirs, abs=1e-8)
    assert agent.LivPrb == [1.0]
    assert agent.calc_steady_state().A > 0.0
    agent.DiscFac = 0.8
    with pytest.raises(pin.NotSolvedError):
        agent.calc_steady_state(use_solution=True)


@pytest.mark.slow
def test_methods_that_ignore_the_flag_say_so():
    agent = solved(neutral_measure=True, **SMALL)
    with pytest.warns(pin.HarkPinWarning, match="make_basic_SSJ ignores"):
        agent.make_basic_SSJ("Rfree", "aNrm", **SSJ)


def test_errors_that_harks_tests_catch_stay_catchable():
    with pytest.raises(ValueError, match="check_conditions"):
        pin.PINIndShockConsumerType(cycles=0).calc_stable_points()
    with pytest.raises(ValueError, match="infinite horizon"):
        solved(cycles=1).calc_stable_points()
    with pytest.raises(AttributeError, match="AdjustPrb") as caught:
        pin.PINRiskyAssetConsumerType(AdjustPrb=[0.8, 0.9])
    revived = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(revived, pin.InvalidInputError)
    assert isinstance(revived, AttributeError)


def edit_by_index(matrix):
    matrix[:, 0] = matrix[:, 1]
    matrix[0][2] += 0.1
    matrix[:, 2] /= 1.1
    return matrix


def edit_whole(matrix):
    matrix *= 0.9
    matrix += np.full((len(matrix), 1), 0.1 / len(matrix))
    return matrix


@pytest.mark.parametrize("edit", [edit_by_index, edit_whole])
@pytest.mark.filterwarnings("ignore::hark_pin.AccuracyWarning")
def test_the_joint_matrix_can_be_edited_in_place_like_an_array(edit):
    agent = solved(**SMALL)
    agent.define_distribution_grid(num_pointsM=12, num_pointsP=3)
    agent.calc_transition_matrix()
    expected = edit(np.array(agent.tran_matrix))
    agent.tran_matrix = edit(agent.tran_matrix)
    agent.calc_ergodic_dist()
    assert np.dot(agent.tran_matrix, np.eye(len(expected))) == pytest.approx(expected)
    assert expected @ agent.vec_erg_dstn == pytest.approx(agent.vec_erg_dstn, abs=1e-12)


def test_default_newborns_warn_that_the_matrices_differ_from_harks():
    agent = pin.PINNewKeynesianConsumerType()
    with pytest.warns(pin.HarkPinWarning, match="kLogInitMean=-np.inf"):
        assert agent.compute_pe_steady_state()[0] == pytest.approx(1.18, abs=0.01)
    restored = pin.PINNewKeynesianConsumerType(kLogInitMean=-np.inf)
    assert restored.compute_pe_steady_state()[0] == pytest.approx(0.83, abs=0.01)


def test_help_shows_harks_parameters():
    for ours, theirs in (
        (pin.PINIndShockConsumerType, IndShockConsumerType),
        (pin.PINIndShockConsumerType.symulate, IndShockConsumerType.symulate),
    ):
        assert set(signature(theirs).parameters) <= set(signature(ours).parameters)
