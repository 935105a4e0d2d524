"""The household of Carroll, Slacalek and Tokuoka as their archived program has it.

The settings are those of the Mathematica code in econ-ark/DistributionOfWealthMPC, at commit
e66635e. It is later than the 2014 paper, and differs from that paper's table 3.
"""

from __future__ import annotations

import numpy as np
from HARK.core import solve_one_cycle
from scipy.optimize import brentq

from hark_pin.agents.population import PINPopulation
from hark_pin.agents.types import PINIndShockConsumerType
from hark_pin.errors import ConvergenceError, _collect_warnings
from hark_pin.markets.cstw import CST_CAPITAL_RATIO
from hark_pin.results.steady_state import SteadyState

_SURVIVAL, _MEAN_INCOME = 1.0 - 0.00625, 0.93 / 0.9
_ASSETS_OVER_EARNINGS = CST_CAPITAL_RATIO / (1.0 - 0.36)
_THEIR_TOLERANCE, _MOST_STEPS = 1e-4, 5000


def fit_converged(progress: bool = True) -> tuple[float, SteadyState]:
    """The discount factor and steady state of their shocks, with a converged policy."""
    fit = PINPopulation([_make_household()], progress=progress).calibrate(_ASSETS_OVER_EARNINGS)
    return fit.DiscFac, fit.steady_state


def fit_on_their_grid() -> tuple[float, SteadyState]:
    """The same with their policy, which is linear between 21 points and stops early."""
    agent = _make_household()
    low, high = np.log1p(np.log1p(np.log1p([1e-5, 20.0])))
    nested = np.linspace(low, high, 20)
    agent.aXtraGrid = np.append(np.expm1(np.expm1(np.expm1(nested))), 9000.0) / _MEAN_INCOME

    def find_steady_state(factor: float) -> SteadyState:
        agent.DiscFac = factor
        _solve_as_they_did(agent)
        with _collect_warnings():  # The policy's error is what is being reproduced.
            return agent.calc_steady_state()

    factor = brentq(
        lambda x: np.log(find_steady_state(x).A / _ASSETS_OVER_EARNINGS), 0.988, 0.99, xtol=2e-6
    )
    return factor, find_steady_state(factor)


def _make_household() -> PINIndShockConsumerType:
    """HARK's shocks have mean one, so their income and their grid are divided by their mean."""
    return PINIndShockConsumerType(
        cycles=0,
        CRRA=1.0,
        DiscFac=0.989,
        Rfree=[1.0 / (0.99 * _SURVIVAL)],
        LivPrb=[_SURVIVAL],
        PermGroFac=[1.0],
        PermShkStd=[(0.04 / 11.0) ** 0.5],
        TranShkStd=[0.2],
        PermShkCount=5,
        TranShkCount=5,
        UnempPrb=0.07,
        IncUnemp=0.15 / _MEAN_INCOME,
        NewbornTransShk=True,
        kLogInitMean=-np.inf,
        progress=False,
    )


def _solve_as_they_did(agent: PINIndShockConsumerType) -> None:
    """HARK's step, from ``c = m`` until consumption on the grid changes by a small share."""
    agent.pre_solve()
    solution, last = agent.solution_terminal, np.inf
    for _ in range(_MOST_STEPS):
        (solution,) = solve_one_cycle(agent, solution, None)
        cons = solution.cFunc.functions[0].y_list[1:]
        if np.abs(cons / last - 1.0).max() < _THEIR_TOLERANCE:
            agent.solution = [solution]
            return
        last = cons
    raise ConvergenceError(f"Their iteration did not settle at DiscFac = {agent.DiscFac:g}.")
