"""Invariants over random valid parameters."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hark_pin as pin

pytestmark = pytest.mark.filterwarnings("ignore::hark_pin.HarkPinWarning")


def listed(low, high):
    return st.floats(low, high).map(lambda x: [x])


COMMON = {
    "cycles": st.just(0),
    "PermShkCount": st.integers(1, 4),
    "TranShkCount": st.integers(1, 4),
    "aGridCount": st.just(120),
}
TAME = st.fixed_dictionaries(
    COMMON
    | {
        "CRRA": st.floats(0.7, 4.0),
        "DiscFac": st.floats(0.85, 0.98),
        "LivPrb": listed(0.8, 0.96),
        "PermGroFac": listed(0.99, 1.03),
        "PermGroFacAgg": st.floats(1.0, 1.02),
        "PermShkStd": listed(0.0, 0.15),
        "TranShkStd": listed(0.05, 0.3),
        "T_age": st.none() | st.integers(5, 60),
        "BoroCnstArt": st.sampled_from([0.0, -0.5]),
        "NewbornTransShk": st.booleans(),
    }
)
WILD = st.fixed_dictionaries(
    COMMON
    | {
        "CRRA": st.floats(0.2, 12.0),
        "DiscFac": st.floats(0.3, 1.1),
        "Rfree": listed(0.85, 1.2),
        "LivPrb": listed(0.3, 1.0),
        "PermGroFac": listed(0.9, 1.1),
        "PermShkStd": listed(0.0, 0.4),
        "TranShkStd": listed(0.0, 0.8),
        "UnempPrb": st.sampled_from([0.0, 0.01, 0.3]),
        "IncUnemp": st.sampled_from([0.0, 0.3]),
        "T_age": st.none() | st.integers(1, 100),
        "BoroCnstArt": st.sampled_from([0.0, -1.0, None]),
    }
)


@given(TAME, st.floats(-1.0, 1.0))
def test_mass_is_conserved(parameters, power):
    agent = pin.PINIndShockConsumerType(**parameters)
    agent.solve(compiled=True)
    steady = agent.calc_steady_state()
    # A tiny power of income is one for everyone, but is summed over the grid.
    assert steady.calc_moment("mNrm", 1, 1.0) == pytest.approx(steady.M, rel=1e-9)
    assert steady.calc_moment("yNrm", 1e-12, power) == pytest.approx(1.0, rel=1e-8)
    assert steady.calc_profile("state")["population"].sum() == pytest.approx(1.0)


@settings(max_examples=12)
@given(TAME)
def test_the_weighted_law_is_the_joint_law_summed_with_weights_p(parameters):
    agent, laws = pin.PINIndShockConsumerType(**parameters), []
    agent.solve(compiled=True)
    for agent.neutral_measure in (True, False):
        agent.define_distribution_grid(num_pointsM=30, dist_pGrid=np.exp(np.linspace(-9, 30, 261)))
        agent.calc_transition_matrix()
        agent.calc_ergodic_dist()
        weights = agent.erg_dstn @ agent.dist_pGrid
        laws.append(weights / weights.sum())
    assert np.abs(laws[0] - laws[1]).sum() < 2e-3


@given(TAME, st.booleans())
def test_walras_law_holds_and_more_patience_gives_more_capital(parameters, annuities):
    impatient, patient = (
        pin.AiyagariMarket(
            [pin.PINIndShockConsumerType(**(parameters | {"DiscFac": parameters["DiscFac"] + x}))],
            annuities=annuities,
        ).solve()
        for x in (0.0, 0.01)
    )
    assert max(abs(impatient.goods_residual), abs(patient.goods_residual)) < 1e-8
    assert patient.K > impatient.K


@pytest.mark.slow
@settings(max_examples=150)
@given(WILD)
def test_every_draw_solves_or_raises_one_of_our_errors(parameters):
    def solve_agent():
        agent.solve(compiled=True)
        steady = agent.calc_steady_state()
        yield from (steady.A, steady.C, steady.P, steady.top_share, steady.euler_error)
        yield agent.simulate_aggregates(100, 20, burn_in=5).A
        yield steady.calc_mpc(power=1)
        yield steady.calc_gini()

    def solve_market():
        found = pin.AiyagariMarket([agent]).solve()
        assert abs(found.goods_residual) < 1e-6
        yield found.K

    for job in (solve_agent, solve_market):
        agent = pin.PINIndShockConsumerType(**parameters)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                assert all(math.isfinite(x) for x in job())
        except pin.HarkPinError:
            pass
