"""Recursive preferences, against reference figures, the standard household and plain search."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import hark_pin as pin
from tests.helpers.hours import CHAIN, LIFE, NEWBORNS, SMALL
from tests.helpers.truths import assert_agrees, simulate_means, solved

Recursive = pin.PINEpsteinZinConsumerType
REFERENCE = NEWBORNS | {"cycles": 0, "DiscFac": 0.96, "PermGroFac": [1.0], "Rfree": [1.03]}
REFERENCE |= {"PermShkStd": [0.1], "TranShkStd": [0.2], "PermShkCount": 5, "TranShkCount": 5}
MODELS = {
    "debt": SMALL | {"BoroCnstArt": -0.3, "CRRA": 3.0},
    "log": SMALL | {"CRRA": 1.0, "DiscFac": 1.02},
    "natural limit": SMALL | {"BoroCnstArt": None, "NewbornTransShk": True, "CRRA": 2.0},
    "life": LIFE | {"CRRA": 2.0, "Rfree": [1.03] * 5},
    "chain": CHAIN | {"CRRA": 4.0},
}


def make_pair(parameters):
    plain = pin.PINMarkovConsumerType if "Mrkv_p11" in parameters else pin.PINIndShockConsumerType
    return Recursive(**parameters, EIS=1 / parameters["CRRA"]), plain(**parameters)


@pytest.mark.parametrize(
    ("eis", "figures"), [(0.5, [4.30085, 0.759552, 0.910587]), (1.5, [1.12164, 0.834272, 1.111979])]
)
def test_it_matches_a_solver_that_shares_no_code(eis, figures):
    agent = Recursive(**REFERENCE, EIS=eis)
    mean = agent.calc_steady_state().A
    agent.solve()
    assert [mean, *agent.solution[0].cFunc([1.0, 3.0])] == pytest.approx(figures, rel=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_at_one_over_crra_it_has_the_standard_wealth_welfare_and_jacobians(name):
    def use(agent):
        steady = agent.calc_steady_state()
        return steady.A, steady.C, steady.calc_newborn_value(), steady.calc_welfare()

    agents = make_pair(MODELS[name])
    assert use(agents[0]) == pytest.approx(use(agents[1]), rel=1.5e-4)
    for shock in ("Rfree", "wage", "DiscFac"):
        ours, plain = (np.array(x.calc_jacobian(shock, 10)) for x in agents)
        assert ours == pytest.approx(plain, abs=2e-3 * np.abs(plain).max())


@pytest.mark.parametrize("name", ["debt", "life"])
@pytest.mark.slow
def test_at_one_over_crra_it_has_the_standard_transition_and_its_welfare(name):
    def use(agent):
        market = pin.AiyagariMarket([agent], DeprRte=0.08)
        path = market.calc_transition({"TFP": [0.05, 0.02]}, T=6)
        return [market.equilibrium.K, *path.series["K"], *path.calc_welfare_by_cohort()]

    ours, plain = map(use, make_pair(MODELS[name]))
    assert ours == pytest.approx(plain, rel=2e-4, abs=2e-5)


@given(st.floats(0.2, 3.0).filter(lambda x: abs(x - 1) > 0.05), st.floats(1.1, 12.0))
def test_two_periods_are_the_best_of_the_stated_utility(eis, crra):
    agent = solved(Recursive, **SMALL | {"cycles": 1}, EIS=eis, CRRA=crra)
    (psi, theta), chances, k = agent.IncShkDstn[0].atoms, agent.IncShkDstn[0].pmv, 1 - 1 / eis

    def lose(cons, cash):
        later = agent.Rfree[0] * (cash - cons) + agent.PermGroFac[0] * psi * theta
        sure = (chances @ later ** (1 - crra)) ** (1 / (1 - crra))
        return -np.log(cons**k + agent.DiscFac * agent.LivPrb[0] * sure**k) / k

    for cash in (0.8, 2.0, 9.0):
        best = minimize_scalar(lose, bounds=(0.1, cash), args=(cash,), options={"xatol": 1e-8})
        assert agent.solution[0].cFunc(cash) == pytest.approx(best.x, rel=2e-4)


@pytest.mark.parametrize("name", ["EIS", "CRRA"])
def test_a_parameter_of_one_is_the_limit_of_its_neighbours(name):
    low, one, high = (
        Recursive(**REFERENCE | {name: x}).calc_steady_state().A for x in (0.995, 1.0, 1.005)
    )
    assert one == pytest.approx((low + high) / 2, rel=2e-4)
    assert abs(high - low) > 1e-3


def test_a_gain_is_the_share_of_consumption_that_is_worth_as_much():
    def make(pay):
        agent = Recursive(**REFERENCE, EIS=1.5)
        agent.IncShkDstn[0].atoms[1] *= pay
        return agent.calc_steady_state().calc_newborn_value()

    assert (make(1.1) / make(1.0)) ** (1 / (1 - 5.0)) == pytest.approx(1.1, rel=1e-5)


def test_it_is_stored_and_simulates_to_its_steady_state():
    agent = pickle.loads(pickle.dumps(solved(Recursive, **SMALL, EIS=1.5)))
    assert_agrees(agent.calc_steady_state(), simulate_means(agent, 2000, 40, 60), "AC", worst=0.2)


def test_what_has_no_meaning_is_refused():
    with pytest.raises(pin.InvalidInputError, match="EIS must be above 0, but is -1"):
        Recursive(**SMALL, EIS=-1.0).solve()
    with pytest.raises(pin.UnsupportedModelError, match="one LivPrb"):
        Recursive(**CHAIN, EIS=1.0).solve()
    with pytest.raises(pin.UnsupportedModelError, match="T_age=None"):
        Recursive(**SMALL, T_age=20).calc_steady_state().calc_newborn_value()
