"""HARK's simulation loop under the neutral measure."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsAggShockModel import AggShockConsumerType
from HARK.core import AgentType
from HARK.distributions import DiscreteDistribution

from hark_pin._checks import as_flag, as_number, require_memory
from hark_pin._hark import Agent, get_entry
from hark_pin._types import Array
from hark_pin.agents.inherited import with_splurge
from hark_pin.agents.measure import (
    NeutralDraws,
    calc_expected_growth,
    require_expected_weights,
    require_no_rescaling,
    require_scaling,
    tabulate_growth,
)
from hark_pin.errors import InvalidInputError, NotSolvedError, UnsupportedModelError
from hark_pin.hark_io.checks.family import get_family, list_own_steps
from hark_pin.hark_io.checks.unused import warn_about_unread
from hark_pin.hark_io.read.income import flatten
from hark_pin.hark_io.stated import warn_about_stale_inputs

Step = Callable[..., Any]
_MEASURE_KEY = "neutral_measure"  # in a shock history that was drawn with the flag on


class _Period:
    """What has happened so far in one simulated period, however deep ``super()`` goes."""

    expected: Array | None = None  # pLvl, once the shocks are known to be reweighted
    rescaled = False
    _factors: Array | None = None

    def calc_growth(self, agent: Agent) -> Array:
        self._factors = tabulate_growth(agent) if self._factors is None else self._factors
        return calc_expected_growth(agent, self._factors)


def _with_mean_income(step: Step) -> Step:
    @wraps(step)
    def wrapped(agent: Agent, *args: Any, **kwargs: Any) -> Any:
        if not agent.neutral_measure or isinstance(agent.pLvlInitDstn, _MeanDraws):
            return step(agent, *args, **kwargs)
        with _replacing(agent, "pLvlInitDstn", _MeanDraws(agent.pLvlInitDstn)):
            return step(agent, *args, **kwargs)

    return wrapped


def _with_neutral_shocks(step: Step) -> Step:
    @wraps(step)
    def wrapped(agent: Agent, *args: Any, **kwargs: Any) -> Any:
        if not agent.neutral_measure or isinstance(agent.IncShkDstn, _Reweighted):
            return step(agent, *args, **kwargs)
        with _replacing(agent, "IncShkDstn", _make_draws(agent)):
            result = step(agent, *args, **kwargs)
        _note_shocks(agent)
        return result

    return wrapped


def _with_expected_growth(step: Step) -> Step:
    @wraps(step)
    def wrapped(agent: Agent, *args: Any, **kwargs: Any) -> Any:
        if not agent.neutral_measure:
            return step(agent, *args, **kwargs)
        growth = (period := agent._period or _Period()).calc_growth(agent)
        if isinstance(agent, AggShockConsumerType) and not period.rescaled:
            _conserve_capital(agent, growth)
            period.rescaled = True
        with _replacing(agent, "_period", period):
            result = step(agent, *args, **kwargs)
        agent.state_now["pLvl"] = agent.state_prev["pLvl"] * growth
        return result

    return wrapped


def _with_checks(step: Step) -> Step:
    @wraps(step)
    def wrapped(agent: Agent, *args: Any, **kwargs: Any) -> Any:
        if agent._period is not None:
            return step(agent, *args, **kwargs)
        if not hasattr(agent, "solution"):
            raise NotSolvedError(
                f"This {type(agent).__name__} has no solution; call solve() first."
            )
        if agent.read_shocks:
            _require_history_of_flag(agent)
        if not agent.neutral_measure:
            return step(agent, *args, **kwargs)
        require_no_rescaling(agent)
        # A rule may bite only at some ages, so the trial is repeated at doubling intervals.
        if agent.t_sim & (agent.t_sim + 1) == 0:
            require_scaling(agent)
        with _replacing(agent, "_period", period := _Period()):
            result = step(agent, *args, **kwargs)
        require_expected_weights(agent, period.expected)
        return result

    return wrapped


def _note_shocks(agent: Agent) -> None:
    if agent._period is not None:
        agent._period.expected = agent.state_prev["pLvl"] * agent._period.calc_growth(agent)


def _is_history_neutral(agent: Agent) -> bool:
    shocks, flag = getattr(agent, "_drawn_history", (None, False))  # as first released
    marked = np.ravel(agent.shock_history.get(_MEASURE_KEY, False))[0]
    return bool(marked or (flag and shocks is agent.shock_history.get("PermShk")))


def _require_history_of_flag(agent: Agent) -> None:
    if (neutral := _is_history_neutral(agent)) != bool(agent.neutral_measure):
        raise InvalidInputError(
            f"shock_history was drawn with neutral_measure={neutral}, and this agent has "
            f"{not neutral}; call make_shock_history() again. If you drew neutral shocks "
            f"yourself, set shock_history[{_MEASURE_KEY!r}] = True."
        )


class NeutralSimulation:
    """Wraps the steps of HARK's loop that the neutral measure or a splurge changes."""

    neutral_measure = False
    _period: _Period | None = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """Wrap a subclass's own steps too: HARK's custom is to call the parent class by name."""
        super().__init_subclass__(**kwargs)
        if AgentType in cls.__mro__[: cls.__mro__.index(NeutralSimulation)]:
            raise UnsupportedModelError(
                f"In {cls.__name__}, NeutralMeasureMixin must come before the HARK class among "
                "the bases, or neutral_measure would have no effect."
            )
        wrappers = {
            "sim_one_period": _with_checks,
            "sim_birth": _with_mean_income,
            "get_shocks": _with_neutral_shocks,
            "get_states": _with_expected_growth,
            "get_controls": with_splurge,
        }
        for name, wrap in wrappers.items():
            step = getattr(cls, name)
            if callable(step) and step is not getattr(NeutralSimulation, name):
                setattr(cls, name, wrap(step))

    def initialize_sim(self: Agent, *args: Any, **kwargs: Any) -> None:
        """Prepare a simulation, as in HARK."""
        if as_flag("neutral_measure", self.neutral_measure):
            get_family(self)
            require_no_rescaling(self)
            for draws in flatten(_make_draws(self)):
                _ = draws.pmv  # It refuses what cannot be reweighted.
        arrays = 40 + len(self.track_vars) * getattr(self, "T_sim", 0)
        require_memory(8.0 * arrays * self.AgentCount, "The history", "lower AgentCount or T_sim")
        warn_about_unread(self)
        warn_about_stale_inputs(self)
        if self.PopGroFac != 1.0:
            _dilute_survival(self)  # It refuses what no sample can follow.
        super().initialize_sim(*args, **kwargs)  # type: ignore[misc]

    def make_shock_history(self: Agent, *args: Any, **kwargs: Any) -> None:
        """Draw every shock in advance, as in HARK. The history records its measure."""
        if self.neutral_measure or _is_history_neutral(self):
            self.read_shocks = False  # Else HARK reads deaths and births from the old history.
        super().make_shock_history(*args, **kwargs)  # type: ignore[misc]
        self.shock_history.pop(_MEASURE_KEY, None)
        if self.neutral_measure:
            self.shock_history[_MEASURE_KEY] = np.ones_like(self.shock_history["who_dies"])

    @_with_checks
    def sim_one_period(self: Agent, *args: Any, **kwargs: Any) -> None:
        """Simulate one period. Under the neutral measure, ``pLvl`` is only a weight."""
        super().sim_one_period(*args, **kwargs)  # type: ignore[misc]

    def sim_death(self: Agent, *args: Any, **kwargs: Any) -> Array:
        """Choose who dies, as in HARK; and who gives way to the larger cohorts of ``PopGroFac``."""
        if self.PopGroFac == 1.0:
            return super().sim_death(*args, **kwargs)  # type: ignore[misc]
        with _replacing(self, "LivPrb", _dilute_survival(self)):
            return super().sim_death(*args, **kwargs)  # type: ignore[misc]

    @_with_mean_income
    def sim_birth(self: Agent, which_agents: Array, *args: Any, **kwargs: Any) -> None:
        """Make newborns, as in HARK. Under the neutral measure, all have their mean income."""
        super().sim_birth(which_agents, *args, **kwargs)  # type: ignore[misc]

    @_with_neutral_shocks
    def get_shocks(self: Agent, *args: Any, **kwargs: Any) -> None:
        """Draw shocks, as in HARK. The neutral measure reweights the shocks to income."""
        super().get_shocks(*args, **kwargs)  # type: ignore[misc]

    def read_shocks_from_history(self: Agent, *args: Any, **kwargs: Any) -> None:
        """Read this period's shocks, as in HARK."""
        super().read_shocks_from_history(*args, **kwargs)  # type: ignore[misc]
        _note_shocks(self)

    @_with_expected_growth
    def get_states(self: Agent, *args: Any, **kwargs: Any) -> None:
        """Update states, as in HARK. Under the neutral measure, ``pLvl`` grows as expected."""
        super().get_states(*args, **kwargs)  # type: ignore[misc]

    @with_splurge
    def get_controls(self: Agent, *args: Any, **kwargs: Any) -> Any:
        """Choose, as in HARK, out of the cash that ``Splurge`` leaves. ``cNrm`` includes it."""
        return super().get_controls(*args, **kwargs)  # type: ignore[misc]


class _Reweighted(list):
    """Stands in for ``IncShkDstn``; its type says that it is reweighted already."""


class _MeanDraws:
    """Stands in for the newborns' income distribution, and always gives its mean."""

    def __init__(self, dstn: DiscreteDistribution) -> None:
        self.mean = float(np.ravel(dstn.atoms) @ dstn.pmv)

    def draw(self, N: int, **_: Any) -> Array:
        return np.full(N, self.mean)


@contextmanager
def _replacing(agent: Agent, name: str, value: Any) -> Iterator[None]:
    original = getattr(agent, name)
    setattr(agent, name, value)
    try:
        yield
    finally:
        setattr(agent, name, original)


def _dilute_survival(agent: Agent) -> list[Any]:
    """The chance of staying in a sample of fixed size, while the population grows."""
    growth = as_number("PopGroFac", agent.PopGroFac, 0.0, exclusive=True)
    survival = [np.divide(chance, growth) for chance in agent.LivPrb]
    if list_own_steps(agent, ("get_mortality", "sim_death")) or isinstance(
        agent, AggShockConsumerType
    ):
        problem = "has deaths of its own"
    elif max(map(np.max, survival)) > 1.0:
        problem = "has a LivPrb above that, so its old would have to multiply"
    else:
        return survival
    raise UnsupportedModelError(
        f"simulate() cannot follow PopGroFac = {growth:g}: this {type(agent).__name__} {problem}. "
        f"Set PopGroFac=1, and weight each household by {growth:g}**-t_age."
    )


def _make_draws(agent: Agent) -> list[Any]:
    def reweight(entry: Any, name: str) -> Any:
        if isinstance(entry, list):
            return [reweight(dstn, name) for dstn in entry]
        return NeutralDraws(entry, agent.RNG, name)

    periods = range(agent.T_cycle)
    return _Reweighted(
        reweight(get_entry(agent, "IncShkDstn", t), f"IncShkDstn[{t}]") for t in periods
    )


def _conserve_capital(agent: Agent, growth: Array) -> None:
    """Rescale assets so that this period's draws of psi leave their total as it was.

    A permanent shock never changes wealth in levels. Under the neutral measure that holds only on
    average, and in a market the luck would pass for an aggregate shock.
    """
    held = agent.state_prev["pLvl"] * agent.state_prev["aNrm"]
    if held.min() >= 0.0 and (carried := held @ (growth / agent.shocks["PermShk"])) > 0.0:
        agent.state_prev["aNrm"] = agent.state_prev["aNrm"] * (held.sum() / carried)
