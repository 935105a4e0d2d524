"""The change of measure itself, and the check that it applies to a class with steps of its own."""

from __future__ import annotations

from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsAggShockModel import AggShockConsumerType
from HARK.distributions import DiscreteDistribution

from hark_pin._caching import cached_property
from hark_pin._checks import as_number
from hark_pin._hark import Agent, read_atoms, require_positive, require_usual_order
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.hark_io.checks.family import list_own_steps
from hark_pin.hark_io.copies.patches import adopt_patches
from hark_pin.hark_io.read.income import flatten

_RESCALING_OPTIONS = ("normalize_pLvl", "normalize_shocks")
_CELLS, _FEWEST_TO_LOOK_UP, _MOST_TABLES = 1024, 200, 4096
_OF_LIVES = {"sim_birth", "sim_death", "get_mortality"}  # Such steps leave growth as it is.


def make_neutral_dstn(dstn: DiscreteDistribution, power: float = 1.0) -> DiscreteDistribution:
    """Reweight each outcome's probability by its permanent shock, raised to a power.

    Parameters
    ----------
    dstn : HARK.distributions.DiscreteDistribution
        Labelled or not, univariate or joint. The permanent shock psi is the variable labelled
        ``PermShk``, or else the first one. Its mean need not be one.
    power : float
        1 gives the permanent-income-neutral measure, 0 the ordinary one, 2 the one for
        variances, and ``1 - CRRA`` the one for welfare.

    Returns
    -------
    DiscreteDistribution
        A copy with the same atoms, labels and seed, and with probabilities proportional to
        ``pmv * psi**power``. The original is not changed.
    """
    pmv = _reweight(dstn, as_number("power", power), "dstn")
    neutral = deepcopy(dstn)
    neutral.pmv = pmv
    if hasattr(neutral, "probability"):
        neutral.probability = neutral.probability.copy(data=pmv)
    neutral.reset()
    return neutral


class _EventTable:
    """Turns uniform numbers into events. Looking most of them up is quicker than searching."""

    def __init__(self, pmv: Array) -> None:
        self.pmv, self._bounds = pmv, np.cumsum(pmv)[:-1]
        events = self._bounds.searchsorted(np.arange(_CELLS + 1) / _CELLS)
        self._by_cell = np.where(events[:-1] == events[1:], events[1:], -1).astype(np.int32)

    def find(self, uniform: Array) -> Array:
        if uniform.size < _FEWEST_TO_LOOK_UP:
            return self._bounds.searchsorted(uniform)
        events = self._by_cell[(_CELLS * uniform).astype(np.intp)].astype(np.intp)
        unsure = np.flatnonzero(events < 0)
        events[unsure] = self._bounds.searchsorted(uniform[unsure])
        return events


_tables: dict[tuple[Any, ...], _EventTable] = {}  # by the numbers of the distribution


class NeutralDraws(DiscreteDistribution):
    """Stands in for one of an agent's income distributions during one period's draws.

    It is made anew each period and draws from the agent's generator, so it cannot go stale, and
    `initialize_sim` resets it.
    """

    def __init__(self, dstn: DiscreteDistribution, rng: np.random.Generator, name: str) -> None:
        self.__dict__ = dict(vars(dstn), _rng=rng, _source=(dstn, name))
        self.__dict__.pop("pmv", None)

    @cached_property
    def _table(self) -> _EventTable:
        """Worked out when first drawn from, since a cohort needs one age of a long life."""
        dstn, name = self._source
        arrays = (np.asarray(getattr(dstn, x, ())).tobytes() for x in ("pmv", "atoms"))
        if (key := (*arrays, *getattr(dstn, "_var_names", ()))) not in _tables:
            require_usual_order(dstn, name)
            if len(_tables) >= _MOST_TABLES:
                _tables.clear()
            _tables[key] = _EventTable(_reweight(dstn, 1.0, name))
        return _tables[key]

    @cached_property
    def pmv(self) -> Array:
        return self._table.pmv.copy()

    def draw_events(self, N: int, shuffle: bool = False, **_: Any) -> Array:
        if not shuffle or N == 0:
            return self._table.find(self._rng.uniform(size=N))
        # HARK's shuffle rounds counts in a way that is biased unless atoms are equally likely.
        return self._table.find(self._rng.permutation((np.arange(N) + self._rng.random()) / N))

    def draw(self, N: int, atoms: Any = None, shuffle: bool = False, **kwargs: Any) -> Array:
        if not shuffle or N == 0:
            return super().draw(N, atoms, **kwargs)
        events = self.draw_events(N, shuffle=True)
        values = self.atoms if atoms is None else self.atoms[atoms] if np.isscalar(atoms) else atoms
        drawn = values[..., events]
        return drawn[0] if drawn.ndim == 2 and len(drawn) == 1 else drawn


def _reweight(dstn: DiscreteDistribution, power: float, name: str) -> Array:
    prob, atoms = read_atoms(dstn, name)
    labels = list(getattr(dstn, "_var_names", []))
    shock = atoms[labels.index("PermShk") if "PermShk" in labels else 0]
    require_positive(shock, name)
    with np.errstate(over="ignore", invalid="ignore"):
        weights = prob * shock**power
    if not 0.0 < (total := float(weights.sum())) < np.inf:
        raise InvalidInputError(f"psi**power overflows at power={power:g}; take a smaller power.")
    return weights / total


def tabulate_growth(agent: Agent) -> Array:
    """``PermGroFac * E[psi]`` by period, and by any state."""

    def mean_shock(entry: Any) -> Any:
        if isinstance(entry, list):
            return np.array([mean_shock(dstn) for dstn in entry])
        return entry.pmv.dot(entry.atoms[0])

    dstns = agent.IncShkDstn
    return np.array([agent.PermGroFac[t] * mean_shock(dstns[t]) for t in range(agent.T_cycle)])


def calc_expected_growth(agent: Agent, factors: Array) -> Array:
    """The factor for the distribution that each household has just drawn from."""
    period = 0 if len(factors) == 1 else np.where(agent.t_age == 0, 0, agent.t_cycle - 1)
    growth = factors[period] if factors.ndim == 1 else factors[period, agent.shocks["Mrkv"]]
    return growth * agent.PermShkAggNow if isinstance(agent, AggShockConsumerType) else growth


def require_no_rescaling(agent: Agent) -> None:
    for option in _RESCALING_OPTIONS:
        if getattr(agent, option, False):
            raise UnsupportedModelError(
                f"{option}=True pulls this {type(agent).__name__}'s draws back to their objective "
                "moments, which undoes the neutral measure. Turn one of the two off."
            )


def require_expected_weights(agent: Agent, expected: Array | None) -> None:
    """Check the outcome of a period, whatever loop made it. ``None`` means no reweighted draws."""
    if expected is None:
        refuse(agent, "draw shocks outside get_shocks, where they are not reweighted")
    elif not (np.abs(agent.state_now["pLvl"] - expected) <= 1e-9 * np.abs(expected)).all():
        worst = np.abs(agent.state_now["pLvl"] / expected - 1.0).max()
        refuse(
            agent,
            f"leave pLvl up to {worst:.2%} from its expected growth, so that permanent shocks "
            "would count twice. Only get_states may set pLvl",
        )


def require_scaling(agent: Agent) -> None:
    """Try a subclass's own steps on copies, and refuse it if the change of measure fails."""
    if getattr(agent, "_on_trial", False) or not (steps := list_own_steps(agent)):
        return
    only_lives = _OF_LIVES.issuperset(steps)
    attempt = partial(_try_step, agent, "get_mortality" if only_lives else "sim_one_period")
    plain = attempt()
    if not all(_agree(plain, attempt(x)) for x in (1e-3, 1e3)) and _agree(plain, attempt()):
        refuse(agent, "make deaths or normalised choices depend on the level of permanent income")
    if only_lives:
        return
    riskless = attempt(riskless=True)
    riskless.t_age, riskless.t_cycle = riskless.t_age - 1, (riskless.t_cycle - 1) % agent.T_cycle
    growth = calc_expected_growth(riskless, tabulate_growth(riskless))
    if not np.allclose(riskless.state_now["pLvl"], riskless.state_prev["pLvl"] * growth):
        refuse(agent, "do not grow pLvl by PermGroFac times the first variable of IncShkDstn")
    attempt(neutral=True)  # It checks its own outcome, before the agent has moved.


def refuse(agent: Agent, problem: str) -> None:
    advice = "Set neutral_measure=False."
    if isinstance(agent, AggShockConsumerType):
        advice += (
            " Or, if pLvl holds perceived income: leave get_shocks and get_states as HARK's, so "
            "that pLvl is true income; keep error = true / perceived in an array of your own; and "
            "in get_controls set cNrm = cFunc(mNrm * error, MaggNow * error) / error. "
            "KrusellSmithMarket(UpdatePrb=...) solves that model with no subclass."
        )
    raise UnsupportedModelError(
        f"The neutral measure does not apply to {type(agent).__name__}: its own steps "
        f"({', '.join(list_own_steps(agent))}) {problem}. {advice}"
    )


def _try_step(
    agent: Agent, step: str, income: float = 1.0, riskless: bool = False, neutral: bool = False
) -> Agent:
    shared: tuple[Any, ...] = (
        agent.solution,
        agent.history,
        agent.shock_history,
        agent.newborn_init_history,
    )
    shared += tuple(vars(agent).get(name) for name in ("_solution_record", "_built"))
    twin = adopt_patches(
        deepcopy(agent, {id(item): item for item in shared} | _copy_quickly(agent)), agent
    )
    twin._on_trial, twin.neutral_measure, twin.read_shocks = True, neutral, False
    twin.state_now["pLvl"] = twin.state_now["pLvl"] * income
    for entry in (twin.IncShkDstn[t] for t in range(twin.T_cycle) if riskless):
        for dstn in entry if isinstance(entry, list) else [entry]:
            dstn.atoms = np.vstack([np.full(dstn.pmv.size, 1.25), dstn.atoms[1:]])
    with np.errstate(all="ignore"):
        getattr(twin, step)()
    return twin


def _copy_quickly(agent: Agent) -> dict[int, Any]:
    """As `deepcopy` takes them: lists of numbers, and distributions that share a new generator."""
    rng = np.random.default_rng(agent.t_sim)
    given = [*vars(agent).values(), *agent.parameters.values()]
    lists = (x for x in given if type(x) is list and set(map(type, x)) <= {float, np.float64})
    copies: dict[int, Any] = {id(x): x.copy() for x in lists}
    for dstn in flatten([x for x in vars(agent).values() if id(x) not in copies]):
        twin = copies[id(dstn)] = object.__new__(type(dstn))
        vars(twin).update(vars(dstn), _rng=rng)
    return copies


def _agree(one: Agent, other: Agent) -> bool:
    """Whether two copies made the same deaths and the same normalised choices."""
    first, second = (x.state_now | x.controls for x in (one, other))
    if not np.array_equal(getattr(one, "who_dies", ()), getattr(other, "who_dies", ())):
        return False
    ratios = [name for name in ("aNrm", "cNrm") if first.get(name) is not None]
    return all(np.allclose(first[x], second[x], equal_nan=True) for x in ratios)
