"""Our side of each timed job. Each function makes fresh objects, and returns what is timed.

Only public names are used, so that `benchmarks.quick` can run them on any release.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import init_lifecycle

import hark_pin as pin
from hark_pin import calibrations

Job = Callable[[], Any]
HORIZON, HOUSEHOLDS, PERIODS = 300, 10_000, 2000
_ANNUAL_RISKS = {"PermShkStd": [0.1], "TranShkStd": [0.2], "LivPrb": [0.98], "CRRA": 3.0}

# Each job has the calibration that it is named for, and a quite different one.
NOTEBOOKS: dict[str, dict[str, Any]] = {
    "quarterly": {},
    "annual": _ANNUAL_RISKS
    | {"DiscFac": 0.95, "DeprRte": 0.08, "PermShkCount": 7, "TranShkCount": 7},
}
CHAINS: dict[str, dict[str, Any]] = {
    "Druedahl": {"AR1Persistence": 0.95, "AR1Std": 0.3, "CRRA": 2.0, "DiscFac": 0.975},
    "risky": {"AR1Persistence": 0.8, "AR1Std": 0.7, "CRRA": 1.5, "DiscFac": 0.94},
}
_WORKING, _RETIRED = 45, 30
LIVES: dict[str, dict[str, Any]] = {
    "init_lifecycle": init_lifecycle,
    "borrowing": {
        "T_cycle": _WORKING + _RETIRED,
        "T_age": _WORKING + _RETIRED,
        "T_retire": _WORKING,
        "CRRA": 3.5,
        "DiscFac": 0.93,
        "BoroCnstArt": -0.3,
        "Rfree": [1.02] * (_WORKING + _RETIRED),
        "LivPrb": [*np.linspace(0.999, 0.9, _WORKING + _RETIRED - 1), 1e-12],
        "PermGroFac": [*np.linspace(1.04, 0.99, _WORKING - 1), 0.65, *[1.0] * _RETIRED],
        "PermShkStd": [0.07] * _WORKING + [0.0] * _RETIRED,
        "TranShkStd": [0.3] * _WORKING + [0.0] * _RETIRED,
        "PermShkCount": 5,
        "TranShkCount": 5,
        "UnempPrbRet": 0.0,
    },
}
LIFE_FITS: dict[str, tuple[dict[str, Any], float]] = {
    "net worth": ({}, 10.26),
    "risk averse": ({"CRRA": 2.5, "Rfree": [1.002], "UnempPrb": 0.03, "DiscFac": 0.96}, 6.0),
}
MARKOVS: dict[str, dict[str, Any]] = {
    "quarterly": {"AR1Persistence": 0.97, "AR1Std": 0.5, "PermShkStd": 0.06, "TranShkStd": 0.2}
    | {"PermShkCount": 7, "TranShkCount": 7, "CRRA": 2.0}
    | {"DiscFac": 0.985, "Rfree": 1.015, "LivPrb": 0.99375},
    "annual": {"AR1Persistence": 0.85, "AR1Std": 0.35, "PermShkStd": 0.1, "TranShkStd": 0.1}
    | {"PermShkCount": 3, "TranShkCount": 5, "CRRA": 3.0}
    | {"DiscFac": 0.93, "Rfree": 1.03, "LivPrb": 0.98},
}
FITS: dict[str, dict[str, Any]] = {
    "CST": {},
    "annual": _ANNUAL_RISKS | {"DiscFac": 0.9, "DeprRte": 0.1, "KtoY_target": 3.0},
}
_GROWING = {"cycles": 0, "PermGroFac": [1.015], "PermShkCount": 6, "TranShkCount": 5}
SIMULATED: dict[str, Callable[[], Any]] = {
    "notebook": lambda: _make_neutral(make_solved_notebook().agents[0]),
    "annual with growth": lambda: _solved(pin.PINIndShockConsumerType, **_GROWING),
    "life cycle": lambda: _solved(pin.PINIndShockConsumerType, **init_lifecycle),
    "kinked rate": lambda: _solved(pin.PINKinkedRconsumerType, cycles=0),
    "seven Markov states": lambda: _solved(
        pin.PINMarkovConsumerType, **_describe_markov("annual", 7)
    ),
}
# How the manual names each calibration.
CASES = {
    "quarterly": "Quarterly",
    "annual": "Annual, CRRA 3",
    "Druedahl": "Druedahl's",
    "risky": "Riskier, less patient",
    "init_lifecycle": "HARK's init_lifecycle",
    "borrowing": "Borrowing, CRRA 3.5",
    "net worth": "cstwMPC's",
    "risk averse": "CRRA 2.5, low return",
    "notebook": "Harmenberg's notebook",
    "annual with growth": "Annual, with growth",
    "life cycle": "A life cycle",
    "kinked rate": "A kinked rate",
    "seven Markov states": "Seven Markov states",
}


def _solved(kind: type, **parameters: Any) -> Any:
    agent = kind(**parameters | {"neutral_measure": True, "progress": False})
    agent.solve(compiled=True)
    return agent


def _make_neutral(agent: Any) -> Any:
    agent.neutral_measure = True
    return agent


def solve_to_steady_state(agent: Any) -> Any:
    agent.solve(compiled=True)
    return agent.calc_steady_state()


def make_notebook(name: str = "quarterly", **changes: Any) -> Any:
    return calibrations.make_harmenberg_notebook(**NOTEBOOKS[name], **changes)


def make_solved_notebook() -> Any:
    (market := make_notebook()).solve()
    return market


def make_hanc(name: str = "Druedahl", **changes: Any) -> Any:
    factors = [CHAINS[name]["DiscFac"] + step for step in (-0.01, 0.0, 0.01)]
    return calibrations.make_druedahl_hanc(**CHAINS[name] | {"DiscFac": factors} | changes)


def make_chain(name: str = "Druedahl", **changes: Any) -> Any:
    parameters = pin.make_ar1_parameters(cycles=0, Rfree=1.01, **CHAINS[name], **changes)
    return _solved(pin.PINMarkovConsumerType, **parameters)


def make_life(name: str = "init_lifecycle", **changes: Any) -> Any:
    return pin.PINIndShockConsumerType(**LIVES[name], **changes)


def _describe_markov(name: str, states: int) -> dict[str, Any]:
    return pin.make_ar1_parameters(AR1Count=states, cycles=0, progress=False, **MARKOVS[name])


def make_markov(name: str = "quarterly", states: int = 7, **changes: Any) -> Any:
    return pin.PINMarkovConsumerType(**_describe_markov(name, states), **changes)


def notebook(name: str = "quarterly") -> Job:
    return make_notebook(name).solve


def hanc(name: str = "Druedahl") -> Job:
    return make_hanc(name).solve


def jacobians(name: str = "Druedahl") -> Job:
    return partial(make_chain(name).calc_jacobian, "Rfree", HORIZON)


def life_cycle(name: str = "init_lifecycle") -> Job:
    return partial(solve_to_steady_state, make_life(name))


def life_cycle_fit(name: str = "net worth", types: int = 7) -> Job:
    changes, ratio = LIFE_FITS[name]
    people = calibrations.make_cstw_life_cycle(TypeCount=types, progress=False, **changes)
    return partial(people.calibrate, ratio, fit_spread=True)


def markov(name: str = "quarterly", states: int = 7) -> Job:
    agent = make_markov(name, states)
    return lambda: solve_to_steady_state(agent).calc_gini()


def monte_carlo(name: str = "notebook") -> Job:
    return partial(SIMULATED[name]().simulate_aggregates, HOUSEHOLDS, PERIODS, progress=False)


def wealth(name: str = "CST") -> Job:
    return calibrations.make_cst(TypeCount=7, progress=False, **FITS[name]).calibrate


def krusell_smith() -> Job:
    return calibrations.make_cst_krusell_smith(progress=False).solve


# What `benchmarks.quick` times. The fit of long lives has 6 types here, and not 21.
QUICK: dict[str, Callable[[], Job]] = {
    "notebook": notebook,
    "hanc": hanc,
    "jacobians": jacobians,
    "life_cycle": life_cycle,
    "life_cycle_fit": partial(life_cycle_fit, types=2),
    "markov": markov,
    "monte_carlo": monte_carlo,
    "wealth": wealth,
    "krusell_smith": krusell_smith,
}
