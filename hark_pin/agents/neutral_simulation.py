"""HARK's simulation loop under the neutral measure."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import wraps
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsAggShockModel import AggShockConsumerType
from HARK.core import AgentType

from hark_pin._checks import as_flag
from hark_pin._types import Array
from hark_pin.agents.family import get_family, list_own_steps
from hark_pin.agents.measure import NeutralDraws
from hark_pin.agents.shocks import get_entry
from hark_pin.errors import (
    InvalidInputError,
    NotSolvedError,
    TimingWarning,
    UnsupportedModelError,
    _warn,
)

Step = Callable[..., Any]


def _with_mean_income(step: Step) -> Step:
    @wraps(step)
    def wrapped(agent: Any, *args: Any, **kwargs: Any) -> Any:
        if not agent.neutral_measure or isinstance(agent.pLvlInitDstn, _MeanDraws):
            return step(agent, *args, **kwargs)
        with _replacing(agent, "pLvlInitDstn", _MeanDraws(agent.pLvlInitDstn)):
            return step(agent, *args, **kwargs)

    return wrapped


def _with_neutral_shocks(step: Step) -> Step:
    @wraps(step)
    def wrapped(agent: Any, *args: Any, **kwargs: Any) -> Any:
        if not agent.neutral_measure or isinstance(agent.IncShkDstn, _Reweighted):
            return step(agent, *args, **kwargs)
        with _replacing(agent, "IncShkDstn", _make_draws(agent)):
            return step(agent, *args, **kwargs)

    return wrapped


def _with_expected_growth(step: Step) -> Step:
    @wraps(step)
    def wrapped(agent: Any, *args: Any, **kwargs: Any) -> None:
        if not agent.neutral_measure:
            return step(agent, *args, **kwargs)
        growth = _calc_expected_growth(agent)
        if isinstance(agent, AggShockConsumerType):
            _conserve_capital(agent, growth)
        step(agent, *args, **kwargs)
        agent.state_now["pLvl"] = agent.state_prev["pLvl"] * growth
        return None

    return wrapped


class NeutralSimulation:
    """Wraps the steps of HARK's loop that the flag changes. With the flag off it adds nothing."""

    neutral_measure = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """Wrap a subclass's own steps too: HARK's custom is to call the parent class by name."""
        super().__init_subclass__(**kwargs)
        if AgentType in cls.__mro__[: cls.__mro__.index(NeutralSimulation)]:
            raise UnsupportedModelError(
                f"In {cls.__name__}, NeutralMeasureMixin must come before the HARK class among "
                "the bases, or the flag would have no effect."
            )
        wrappers = {
            "sim_birth": _with_mean_income,
            "get_shocks": _with_neutral_shocks,
            "get_states": _with_expected_growth,
        }
        for name, wrap in wrappers.items():
            if getattr(cls, name) is not getattr(NeutralSimulation, name):
                setattr(cls, name, wrap(getattr(cls, name)))

    def initialize_sim(self: Any) -> None:
        """Prepare a simulation, as in HARK."""
        if as_flag("neutral_measure", self.neutral_measure):
            get_family(self)
            _make_draws(self)
        if getattr(self, "PopGroFac", 1.0) != 1.0:
            _warn(
                f"HARK's simulation keeps the population constant, although PopGroFac is "
                f"{self.PopGroFac:g}. Weight each household by PopGroFac**-t_age, or use "
                "simulate_aggregates().",
                TimingWarning,
            )
        super().initialize_sim()  # type: ignore[misc]

    def make_shock_history(self: Any) -> None:
        """Draw every shock in advance, as in HARK, under the measure that the flag selects."""
        if self.neutral_measure or not self._shock_history_is_current():
            self.read_shocks = False  # Else HARK reads deaths and births from the old history.
        super().make_shock_history()  # type: ignore[misc]
        self._drawn_history = (self.shock_history.get("PermShk"), bool(self.neutral_measure))

    def sim_one_period(self: Any) -> None:
        """Simulate one period. With the flag on, ``pLvl`` is the household's aggregation weight."""
        if self.read_shocks and not self._shock_history_is_current():
            raise InvalidInputError(
                f"shock_history was drawn with neutral_measure={not self.neutral_measure}, and "
                "the flag has changed since; call make_shock_history() again."
            )
        if not hasattr(self, "solution"):
            raise NotSolvedError(f"This {type(self).__name__} has no solution; call solve() first.")
        # A rule may bite only at some ages, so the trial is repeated at doubling intervals.
        if self.neutral_measure and self.t_sim & (self.t_sim + 1) == 0:
            _require_scaling(self)
        super().sim_one_period()  # type: ignore[misc]

    @_with_mean_income
    def sim_birth(self: Any, which_agents: Array) -> None:
        """Make newborns, as in HARK. With the flag on, all have the newborns' mean income."""
        super().sim_birth(which_agents)  # type: ignore[misc]

    @_with_neutral_shocks
    def get_shocks(self: Any) -> None:
        """Draw shocks, as in HARK. With the flag on, income shocks are reweighted by psi."""
        super().get_shocks()  # type: ignore[misc]

    @_with_expected_growth
    def get_states(self: Any) -> None:
        """Update states, as in HARK. With the flag on, ``pLvl`` grows by its expected factor."""
        super().get_states()  # type: ignore[misc]

    def _shock_history_is_current(self: Any) -> bool:
        shocks, measure = getattr(self, "_drawn_history", (None, None))
        ours = shocks is not None and shocks is self.shock_history.get("PermShk")
        return not ours or measure == bool(self.neutral_measure)


class _Reweighted(list):
    """Stands in for ``IncShkDstn``; its type says that it is reweighted already."""


class _MeanDraws:
    """Stands in for the newborns' income distribution, and always gives its mean."""

    def __init__(self, dstn: Any) -> None:
        self.mean = float(np.ravel(dstn.atoms) @ dstn.pmv)

    def draw(self, N: int, **_: Any) -> Array:
        return np.full(N, self.mean)


@contextmanager
def _replacing(agent: Any, name: str, value: Any) -> Iterator[None]:
    original = getattr(agent, name)
    setattr(agent, name, value)
    try:
        yield
    finally:
        setattr(agent, name, original)


def _make_draws(agent: Any) -> list[Any]:
    def reweight(entry: Any, name: str) -> Any:
        if isinstance(entry, list):
            return [reweight(dstn, name) for dstn in entry]
        return NeutralDraws(entry, agent.RNG, name)

    periods = range(agent.T_cycle)
    return _Reweighted(
        reweight(get_entry(agent, "IncShkDstn", t), f"IncShkDstn[{t}]") for t in periods
    )


def _calc_expected_growth(agent: Any) -> Array:
    """``PermGroFac * E[psi]`` for the distribution that each household has just drawn from."""

    def mean_shock(entry: Any) -> Any:
        if isinstance(entry, list):
            return np.array([mean_shock(dstn) for dstn in entry])
        return entry.pmv @ entry.atoms[0]

    factors = np.array(
        [agent.PermGroFac[t] * mean_shock(agent.IncShkDstn[t]) for t in range(agent.T_cycle)]
    )
    period = np.where(agent.t_age == 0, 0, agent.t_cycle - 1)
    growth = factors[period] if factors.ndim == 1 else factors[period, agent.shocks["Mrkv"]]
    return growth * agent.PermShkAggNow if isinstance(agent, AggShockConsumerType) else growth


def _conserve_capital(agent: Any, growth: Array) -> None:
    """Rescale assets so that this period's draws of psi leave their total as it was.

    A permanent shock never changes wealth in levels. Under the neutral measure that holds only on
    average, and in a market the luck would pass for an aggregate shock.
    """
    held = agent.state_prev["pLvl"] * agent.state_prev["aNrm"]
    if held.min() >= 0.0 and (carried := held @ (growth / agent.shocks["PermShk"])) > 0.0:
        agent.state_prev["aNrm"] = agent.state_prev["aNrm"] * (held.sum() / carried)


def _require_scaling(agent: Any) -> None:
    """Try a subclass's own steps on copies, and refuse it if the change of measure fails."""
    own = list_own_steps(agent)
    if not own or agent.read_shocks or getattr(agent, "_on_trial", False):
        return

    def run(income: float, riskless: bool = False) -> Any:
        shared = (agent.solution, agent.history, agent.shock_history)
        twin = deepcopy(agent, {id(item): item for item in shared})
        twin._on_trial, twin.neutral_measure = True, False
        twin.state_now["pLvl"] = twin.state_now["pLvl"] * income
        for entry in (twin.IncShkDstn[t] for t in range(twin.T_cycle) if riskless):
            for dstn in entry if isinstance(entry, list) else [entry]:
                dstn.atoms = np.vstack([np.full(dstn.pmv.size, 1.25), dstn.atoms[1:]])
        with np.errstate(all="ignore"):
            twin.sim_one_period()
        return twin

    def agree(one: Any, other: Any) -> bool:
        alike = np.allclose(one.state_now["aNrm"], other.state_now["aNrm"], equal_nan=True)
        return alike and np.array_equal(one.who_dies, other.who_dies)

    plain, problem = run(1.0), None
    if agree(plain, run(1.0)) and not all(agree(plain, run(x)) for x in (1e-3, 1e3)):
        problem = "make deaths or normalised choices depend on the level of permanent income"
    riskless = run(1.0, riskless=True)
    riskless.t_age, riskless.t_cycle = riskless.t_age - 1, (riskless.t_cycle - 1) % agent.T_cycle
    expected = riskless.state_prev["pLvl"] * _calc_expected_growth(riskless)
    if not np.allclose(riskless.state_now["pLvl"], expected):
        problem = "do not grow pLvl by PermGroFac times the first variable of IncShkDstn"
    if problem:
        raise UnsupportedModelError(
            f"The neutral measure does not apply to {type(agent).__name__}: its own steps "
            f"({', '.join(own)}) {problem}. Set neutral_measure=False."
        )
