"""What this package reads from a HARK consumer, and calls on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from HARK.distributions import DiscreteDistribution

from hark_pin._types import Array


class Agent(Protocol):
    """An ``IndShockConsumerType``. HARK ships no types of its own.

    Parameters that HARK takes as a number, a list by period or an array by state are ``Any``.
    """

    # The problem
    CRRA: Any
    DiscFac: float
    Rfree: Any
    LivPrb: Any
    PermGroFac: Any
    PermGroFacAgg: float
    BoroCnstArt: Any
    IncShkDstn: list[Any]
    UnempPrb: Any
    IncUnemp: Any
    cycles: int
    T_cycle: int
    T_age: int | None
    NewbornTransShk: bool
    kNrmInitDstn: DiscreteDistribution
    pLvlInitDstn: DiscreteDistribution

    # How it is built and solved
    default_: dict[str, Any]
    parameters: dict[str, Any]
    constructors: dict[str, Any]
    distributions: list[str]
    time_vary: list[str]
    time_inv: list[str]
    solve_one_period: Callable[..., Any]
    solution: list[Any]
    solution_terminal: Any
    pseudo_terminal: bool
    tolerance: float
    vFuncBool: bool
    CubicBool: bool

    # Its simulation
    AgentCount: int
    seed: int
    RNG: np.random.Generator
    t_sim: int
    t_age: Array
    t_cycle: Array
    track_vars: list[str]
    state_now: dict[str, Any]
    state_prev: dict[str, Any]
    controls: dict[str, Array]
    shocks: dict[str, Any]
    history: dict[str, Array]
    read_shocks: bool
    shock_history: dict[str, Array]
    newborn_init_history: dict[str, Array]

    # Ours
    neutral_measure: bool
    progress: bool

    def assign_parameters(self, **kwds: Any) -> None: ...
    def construct(self, *args: str, **kwargs: Any) -> None: ...
    def pre_solve(self) -> None: ...
    def solve(self, *args: Any, **kwargs: Any) -> None: ...
    def post_solve(self) -> None: ...

    # What only some families have, such as Rboro, and what this package notes on an agent.
    def __getattr__(self, name: str) -> Any: ...
    def __setattr__(self, name: str, value: Any) -> None: ...
