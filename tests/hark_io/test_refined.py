"""A solver of the agent's own is refined, and its error is in the stated one."""

import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsIndShockModel import solve_one_period_ConsIndShock
from HARK.core import AgentType

import hark_pin as pin
from tests.helpers.own_models import Proud
from tests.helpers.truths import snapshot

Agent = pin.PINIndShockConsumerType
SMALL = {"cycles": 0, "PermShkCount": 3, "TranShkCount": 3, "LivPrb": [0.9], "PermGroFac": [1.0]}
AGES = {"T_cycle": 3, "PermGroFac": [1.2, 1.0, 0.6], "Rfree": [1.02, 1.1, 1.05]}
AGES |= {"PermShkStd": [0.1, 0.2, 0.05], "TranShkStd": [0.3, 0.1, 0.2], "DiscFac": 0.9}
LIVES = {
    "for ever": {},
    "a coarse grid": {"aXtraCount": 6, "aXtraMax": 2},
    "seasons": AGES | {"LivPrb": [0.9, 0.7, 0.8]},
    "a terminal period": AGES | {"cycles": 1, "LivPrb": [0.9, 0.7, 0.8]},
    "certain death": AGES | {"cycles": 1, "LivPrb": [0.9, 0.7, 0.0], "BoroCnstArt": None},
}


def solve_as_hark(
    solution_next, IncShkDstn, LivPrb, DiscFac, CRRA, Rfree, PermGroFac, BoroCnstArt, aXtraGrid
):
    return solve_one_period_ConsIndShock(**locals(), vFuncBool=False, CubicBool=False)


class Own(Agent):
    """The compiled solver gives its right answers."""

    default_ = Agent.default_ | {"solver": solve_as_hark}


@pytest.mark.parametrize("life", LIVES)
def test_a_steady_state_is_within_its_stated_error(life):
    agent = Own(**SMALL | LIVES[life])
    before, found = snapshot(agent), agent.calc_steady_state()
    right = Agent(**SMALL | LIVES[life], aGridTolerance=1e-6).calc_steady_state().A
    assert abs(found.A - right) < found.A_error < 1e-4 * max(abs(right), 0.05)
    assert snapshot(agent) == before


@pytest.mark.parametrize("life", ["a coarse grid", "a terminal period", "certain death"])
def test_jacobians_and_paths_are_the_models(life):
    ours, right = (kind(**SMALL | LIVES[life], aGridTolerance=5e-4) for kind in (Own, Agent))
    found = ours.calc_jacobian("Rfree", 4)
    for matrix, exact in zip(found, right.calc_jacobian("Rfree", 4)):
        assert np.abs(matrix - exact).max() < 2.5e-3 * np.abs(exact).max()
    paths = [x.calc_path({"wage": [0.0, 0.1]}, 3)["A"] for x in (ours, right)]
    assert paths[0].to_numpy() == pytest.approx(paths[1].to_numpy(), abs=5e-4)


def test_a_market_is_the_models_and_leaves_its_solution():
    markets = [
        pin.AiyagariMarket([kind(**SMALL, aXtraCount=8, aGridTolerance=x)], DeprRte=0.2)
        for kind, x in ((Own, 1e-3), (Agent, 1e-6))
    ]
    found, right = (market.solve() for market in markets)
    assert abs(found.K - right.K) < found.K_error < 1e-3 * right.K
    held = markets[0].agents[0].solution[0].cFunc(3.0)
    assert held == pytest.approx(markets[1].agents[0].solution[0].cFunc(3.0), rel=5e-4)


def test_a_class_with_its_own_solve_or_its_own_grid_is_refined_too():
    class Wrapped(Own):
        def solve(self):
            AgentType.solve(self)

    def solve_on_own_grid(solution_next, IncShkDstn, LivPrb, DiscFac, CRRA, Rfree, kGrid):
        return solve_as_hark(
            solution_next, IncShkDstn, LivPrb, DiscFac, CRRA, Rfree, 1.0, 0.0, kGrid
        )

    class Gridded(Agent):
        default_ = Agent.default_ | {"solver": solve_on_own_grid}
        time_inv_ = [*Agent.time_inv_, "kGrid"]

    right = Agent(**SMALL).calc_steady_state().A
    wrapped = Wrapped(**SMALL, aXtraCount=8, aGridTolerance=1e-3)
    wrapped.solve()
    for agent in (wrapped, Gridded(**SMALL, kGrid=np.linspace(1e-4, 5.0, 10), aGridTolerance=1e-3)):
        assert pytest.approx(right, rel=1e-3) == agent.calc_steady_state().A


def test_the_answer_does_not_depend_on_the_users_grid_or_on_an_earlier_solve():
    coarse, fine = (Proud(**SMALL, Status=0.3, aXtraCount=count) for count in (10, 300))
    fine.solve()
    assert coarse.calc_steady_state().A == fine.calc_steady_state().A
