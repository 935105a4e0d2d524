"""HARK's model of labour on the intensive margin, against direct maximisation."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import hark_pin as pin

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # HARK's solver gives them.


def maximise(function, low, high):
    found = minimize_scalar(lambda x: -function(x), bounds=(low, high), options={"xatol": 1e-10})
    return found.x, -found.fun


@pytest.mark.parametrize(
    "risk",
    [
        {"UnempPrb": 0.1, "IncUnemp": 0.3, "DiscFac": 1.2},
        {"UnempPrb": 0.1, "IncUnemp": 0.0, "CRRA": 0.8},
        {"UnempPrb": 0.0, "TranShkStd": [0.0, 0.0], "TranShkCount": 1, "DiscFac": 1.5},
    ],
)
def test_a_life_of_two_periods(risk):
    life = {"T_cycle": 2, "LivPrb": [1.0, 0.0], "Rfree": [1.1] * 2, "PermGroFac": [1.0] * 2}
    life |= {"PermShkStd": [0.0] * 2, "PermShkCount": 1, "TranShkStd": [0.3] * 2, "TranShkCount": 3}
    life |= {"WageRte": [1.2, 0.8], "LbrCostCoeffs": [-0.5, 0.3], "kLogInitMean": -np.inf}
    agent = pin.PINLaborIntMargConsumerType(**life | risk)

    def work(spent, shock, age):
        """The best hours, and their utility."""
        pay, cost, power = agent.WageRte[age] * shock, agent.LbrCost[age], 1.0 - agent.CRRA
        least = max(-spent / pay, 0.0) if pay else 0.0
        return maximise(lambda n: ((spent + pay * n) * (1 - n) ** cost) ** power / power, least, 1)

    def look_ahead(saved):
        return np.array([work(1.1 * saved, x, 1) for x in agent.TranShkDstn[0].atoms.ravel()])

    chances = agent.TranShkDstn[0].pmv
    saved, _ = maximise(
        lambda a: work(-a, 1.0, 0)[1] + agent.DiscFac * chances @ look_ahead(a)[:, 1], 0.0, 1.0
    )
    young, old = (agent.calc_steady_state().select(age=age) for age in (0, 1))
    assert saved > 0.01
    assert pytest.approx(saved, rel=2e-4) == young.A
    assert young.calc_mean("Lbr") == pytest.approx(work(-saved, 1.0, 0)[0], rel=2e-4)
    assert old.calc_mean("Lbr") == pytest.approx(chances @ look_ahead(saved)[:, 0], rel=5e-4)
    assert abs(old.A) < 1e-5


@pytest.mark.slow
def test_it_agrees_with_harks_solver_where_that_converges():
    model = {"cycles": 0, "PermShkCount": 3, "TranShkCount": 3, "NewbornTransShk": True}
    fine = pin.PINLaborIntMargConsumerType(**model, aXtraCount=1500, aXtraMin=1e-5, aXtraMax=500)
    fine.solve()
    ours = pin.PINLaborIntMargConsumerType(**model).calc_steady_state()
    assert pytest.approx(fine.calc_steady_state(use_solution=True).A, rel=1e-4) == ours.A


RETIRING = {
    "T_cycle": 8,
    "T_age": 8,
    "CRRA": 1.42,
    "DiscFac": 0.86,
    "LbrCostCoeffs": [0.3],
    "WageRte": [1.0, 1.4, 1.7, 1.9, 1.9] + [1e-6] * 3,
    "LivPrb": [1.0] * 7 + [1e-12],
    "Rfree": [1.25] * 8,
    "PermGroFac": [1.0] * 8,
    "PermShkStd": [0.0] * 8,
    "PermShkCount": 1,
    "TranShkStd": [0.1] * 8,
    "TranShkCount": 3,
    "UnempPrb": 0.0,
}


def simulate_mean_assets(**changes):
    agent = pin.PINLaborIntMargConsumerType(**RETIRING | changes, AgentCount=20_000, T_sim=8)
    agent.track_vars = ["aLvl"]
    agent.solve()
    agent.initialize_sim()
    agent.simulate()
    return agent.history["aLvl"].mean()


def test_those_with_the_lowest_shock_work_and_harks_solver_says_that_it_has_them_idle():
    ours = pin.PINLaborIntMargConsumerType(**RETIRING).calc_steady_state().calc_mean("aLvl")
    with pytest.warns(pin.HarkPinWarning, match="never work, though it is 0.893.*UnempPrb=1e-9"):
        assert simulate_mean_assets() > 1.1 * ours
    assert simulate_mean_assets(UnempPrb=1e-9, IncUnemp=0.0) == pytest.approx(ours, rel=3e-3)


def test_a_limit_on_debt_is_refused():
    with pytest.raises(pin.UnsupportedModelError, match="nobody borrows"):
        pin.PINLaborIntMargConsumerType(cycles=0, BoroCnstArt=-1.0).calc_steady_state()
