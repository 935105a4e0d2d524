"""The transition-matrix methods under HARK's names."""

import tracemalloc
import warnings

import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsNewKeynesianModel import NewKeynesianConsumerType
from hypothesis import given
from hypothesis import strategies as st

import hark_pin as pin
from hark_pin.models.standard.fixed_grid import solve_matrix
from tests.helpers.truths import assert_agrees, in_hark, simulate_means, snapshot, solved

# Where HARK's matrices are right: no growth, and newborns who start at m = 1.
PENNILESS = {
    "kLogInitMean": -np.inf,
    "kLogInitStd": 0.0,
    "mCount": 120,
    "wage": [1.1],
    "tax_rate": [0.2],
}


def build(agent, **grid):
    agent.define_distribution_grid(**grid)
    agent.calc_transition_matrix()
    agent.calc_ergodic_dist()
    return agent


@pytest.mark.slow
def test_a_script_for_harks_new_keynesian_agent_gives_the_same_matrices():
    theirs, ours = (
        NewKeynesianConsumerType(**PENNILESS),
        pin.PINNewKeynesianConsumerType(**PENNILESS),
    )
    # Ours is the model's answer, and HARK's that of its grids.
    assert ours.compute_pe_steady_state() == pytest.approx(
        theirs.compute_pe_steady_state(), rel=0.05
    )
    ours.solve()
    ours.calc_transition_matrix()
    ours.calc_ergodic_dist()
    for name in (
        "dist_mGrid",
        "dist_pGrid",
        "tran_matrix",
        "vec_erg_dstn",
        "erg_dstn",
        "aPol_Grid",
        "cPol_Grid",
    ):
        assert getattr(ours, name).shape == getattr(theirs, name).shape
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=1e-9)
    assert ours.neutral_measure is False
    for agent in (theirs, ours):
        agent.define_distribution_grid(m_density=1, num_pointsM=20, timestonest=2)
    assert ours.dist_mGrid == pytest.approx(theirs.dist_mGrid)


@pytest.mark.slow
def test_a_finite_horizon_gives_harks_list_of_matrices():
    lists = {
        "Rfree": [1.03, 1.06, 1.0],
        "LivPrb": [0.98, 0.95, 0.97],
        "PermGroFac": [1.0] * 3,
        "PermShkStd": [0.1, 0.2, 0.05],
    }
    lists |= {
        "TranShkStd": [0.1] * 3,
        "wage": [1.0, 1.2, 0.9],
        "labor": [1.0] * 3,
        "tax_rate": [0.0] * 3,
    }
    agents = [
        kind(**(PENNILESS | lists), cycles=1, T_cycle=3)
        for kind in (NewKeynesianConsumerType, pin.PINNewKeynesianConsumerType)
    ]
    for agent in agents:
        agent.solve()
        agent.neutral_measure = True
        agent.construct("IncShkDstn")
        agent.define_distribution_grid()
        agent.calc_transition_matrix()
    for name in ("tran_matrix", "cPol_Grid", "aPol_Grid"):
        assert np.array(getattr(agents[1], name)) == pytest.approx(
            np.array(getattr(agents[0], name)), abs=1e-12
        )


@pytest.mark.parametrize("flag", [True, False])
def test_a_second_steady_state_equals_the_first_and_nothing_is_changed(flag):
    agent = pin.PINIndShockConsumerType(cycles=0, neutral_measure=flag)
    shocks, pmv = agent.IncShkDstn, agent.IncShkDstn[0].pmv.copy()
    first = agent.compute_pe_steady_state()
    assert first[0] == pytest.approx(0.51151, abs=5e-5)
    assert agent.compute_pe_steady_state() == first
    assert agent.neutral_measure is flag
    assert agent.IncShkDstn is shocks
    assert np.array_equal(shocks[0].pmv, pmv)


@pytest.mark.parametrize(
    "parameters",
    [
        {"PermGroFac": [1.04], "DiscFac": 1.05},
        {"PermGroFac": [1.08], "PermGroFacAgg": 1.05, "DiscFac": 1.1},
        {"T_age": 7, "PermGroFac": [1.1], "DiscFac": 1.2},
        {
            "kLogInitMean": 0.3,
            "kLogInitStd": 0.5,
            "pLogInitStd": 0.4,
            "NewbornTransShk": True,
            "BoroCnstArt": -0.4,
        },
    ],
    ids=str,
)
def test_both_measures_agree_with_harks_simulation_where_its_matrices_do_not(parameters):
    agent = solved(LivPrb=[0.9], **parameters)
    means = simulate_means(in_hark(agent), 6000, 100, 100)
    for agent.neutral_measure in (True, False):
        build(agent, num_pointsP=25)
        assert np.dot(agent.tran_matrix, agent.vec_erg_dstn) == pytest.approx(
            agent.vec_erg_dstn, abs=1e-10
        )
        assert agent.tran_matrix.sum(axis=0) == pytest.approx(1.0)
        weights = agent.erg_dstn @ agent.dist_pGrid
        agent.A, agent.C = (weights @ x / weights.sum() for x in (agent.aPol_Grid, agent.cPol_Grid))
        assert_agrees(agent, means, "AC")
    agent.P = weights.sum()
    assert_agrees(agent, means, "P")


def test_the_sparse_joint_matrix_acts_like_harks_dense_one():
    agent = build(solved(LivPrb=[0.8]), num_pointsM=40, num_pointsP=12)
    matrix, x = agent.tran_matrix, np.random.default_rng(0).random(1000)
    dense = np.asarray(matrix)
    assert dense.shape == matrix.shape == (1000, 1000)
    for ours, theirs in (
        (np.dot(matrix, x), dense @ x),
        (np.dot(matrix.T, x), dense.T @ x),
        (x @ matrix, x @ dense),
        (np.dot(x, matrix), x @ dense),
        (np.sum(matrix, axis=0), 1.0),
    ):
        assert ours == pytest.approx(theirs)
    assert agent.erg_dstn.shape == (40, 25)


def test_toggling_the_flag_rebuilds_the_income_grid():
    agent = build(solved(neutral_measure=True, LivPrb=[0.8]), num_pointsM=40, num_pointsP=12)
    agent.neutral_measure = False
    agent.calc_transition_matrix()
    assert agent.tran_matrix.shape == (1000, 1000)


def test_short_grids_are_reported():
    with pytest.warns(pin.AccuracyWarning, match="top of dist_mGrid"):
        build(solved(neutral_measure=True, mMax=1.6))
    with pytest.warns(pin.AccuracyWarning, match="below the bottom"):
        build(solved(neutral_measure=True, mMin=0.001, BoroCnstArt=-1.0))
    with pytest.warns(pin.AccuracyWarning, match="grid for permanent income"):
        build(solved(), num_pointsM=40, dist_pGrid=np.geomspace(0.5, 2.0, 9))


def test_a_joint_grid_too_large_for_memory_is_refused_at_once():
    agent = solved()
    before = snapshot(agent)
    with pytest.raises(pin.TooLargeError, match="neutral_measure=True"):
        agent.define_distribution_grid(num_pointsM=50_000, num_pointsP=50_000)
    assert snapshot(agent) == before


def test_a_reducible_chain_and_an_infinite_income_are_refused():
    agent = build(solved(neutral_measure=True), num_pointsM=40)
    with pytest.raises(pin.NoSteadyStateError, match="no unique"):
        agent.calc_ergodic_dist([np.eye(40)])
    agent = pin.PINIndShockConsumerType(PermGroFac=[1.03], neutral_measure=True)
    before = snapshot(agent)
    with pytest.raises(pin.NoSteadyStateError, match="income is infinite"):
        agent.compute_pe_steady_state()
    assert snapshot(agent) == before


def test_editing_and_solving_a_matrix_take_one_dense_copy_each():
    agent = solved(PermGroFac=[1.0], LivPrb=[0.95])
    agent.define_distribution_grid(num_pointsM=30, num_pointsP=15)
    agent.calc_transition_matrix()
    agent.calc_ergodic_dist()
    size, before = agent.tran_matrix.shape[0], agent.vec_erg_dstn.copy()
    tracemalloc.start()
    agent.tran_matrix *= 0.5  # Half stand still, which leaves the distribution as it is.
    agent.tran_matrix[np.diag_indices(size)] += 0.5
    edited = tracemalloc.get_traced_memory()[1]
    agent.calc_ergodic_dist()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert edited < 1.5 * 8 * size**2
    assert peak < 2.5 * 8 * size**2
    assert agent.vec_erg_dstn == pytest.approx(before, abs=1e-7)


@given(st.integers(0, 10_000), st.integers(1, 12))
def test_a_chain_is_solved_just_when_its_distribution_is_unique(seed, size):
    rng = np.random.default_rng(seed)
    matrix = 1.0 * (rng.random((size, size)) < 0.12)
    matrix[rng.integers(size, size=size), np.arange(size)] = 1.0
    matrix /= matrix.sum(axis=0)
    if np.linalg.matrix_rank(np.eye(size) - matrix, tol=1e-9) < size - 1:
        with pytest.raises(pin.NoSteadyStateError, match="never leaves"):
            solve_matrix(matrix, np.ones(1))
    else:
        mass = solve_matrix(matrix, np.ones(1))
        assert matrix @ mass == pytest.approx(mass, abs=1e-12)


def test_an_edited_matrix_is_copied_once_for_its_distribution():
    agent = solved(PermGroFac=[1.0], LivPrb=[0.9], PermShkCount=3, TranShkCount=3)
    agent.define_distribution_grid(num_pointsM=60, num_pointsP=10)
    agent.calc_transition_matrix()
    agent.tran_matrix[:, 0] = agent.tran_matrix[:, 1]
    tracemalloc.start()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pin.AccuracyWarning)
        agent.calc_ergodic_dist()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * 8 * len(agent.tran_matrix) ** 2
