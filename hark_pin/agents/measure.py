"""The change of measure itself, and the check that it applies to a class with steps of its own."""

from __future__ import annotations

from copy import deepcopy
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


class NeutralDraws(DiscreteDistribution):
    """Stands in for one of an agent's income distributions during one period's draws.

    It is made anew each period and draws from the agent's generator, so it cannot go stale, and
    `initialize_sim` resets it.
    """

    def __init__(self, dstn: DiscreteDistribution, rng: np.random.Generator, name: str) -> None:
        self.__dict__ = dict(vars(dstn), _rng=rng, _source=(dstn, name))
        self.__dict__.pop("pmv", None)

    @cached_property
    def pmv(self) -> Array:
        """Worked out when first drawn from, since a cohort needs one age of a long life."""
        dstn, name = self._source
        require_usual_order(dstn, name)
        return _reweight(dstn, 1.0, name)

    def draw_events(self, N: int, *args: Any, **kwargs: Any) -> Array:
        return np.minimum(super().draw_events(N, *args, **kwargs), self.pmv.size - 1)

    def draw(self, N: int, atoms: Any = None, shuffle: bool = False, **kwargs: Any) -> Array:
        if not shuffle or N == 0:
            return super().draw(N, atoms, **kwargs)
        # HARK's shuffle rounds counts in a way that is biased unless atoms are equally likely.
        evenly = (np.arange(N) + self._rng.random()) / N
        events = np.searchsorted(np.cumsum(self.pmv)[:-1], self._rng.permutation(evenly))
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


def calc_expected_growth(agent: Agent) -> Array:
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
    elif not np.allclose(agent.state_now["pLvl"], expected, rtol=1e-9, atol=0.0):
        worst = np.abs(agent.state_now["pLvl"] / expected - 1.0).max()
        refuse(
            agent,
            f"leave pLvl up to {worst:.2%} from its expected growth, so that permanent shocks "
            "would count twice. Only get_states may set pLvl",
        )


def require_scaling(agent: Agent) -> None:
    """Try a subclass's own steps on copies, and refuse it if the change of measure fails."""
    if getattr(agent, "_on_trial", False) or not list_own_steps(agent):
        return
    plain = _try_period(agent)
    is_repeatable = _agree(plain, _try_period(agent))
    if is_repeatable and not all(_agree(plain, _try_period(agent, x)) for x in (1e-3, 1e3)):
        refuse(agent, "make deaths or normalised choices depend on the level of permanent income")
    riskless = _try_period(agent, riskless=True)
    riskless.t_age, riskless.t_cycle = riskless.t_age - 1, (riskless.t_cycle - 1) % agent.T_cycle
    expected = riskless.state_prev["pLvl"] * calc_expected_growth(riskless)
    if not np.allclose(riskless.state_now["pLvl"], expected):
        refuse(agent, "do not grow pLvl by PermGroFac times the first variable of IncShkDstn")
    _try_period(agent, neutral=True)  # It checks its own outcome, before the agent has moved.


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


def _try_period(
    agent: Agent, income: float = 1.0, riskless: bool = False, neutral: bool = False
) -> Agent:
    shared = (agent.solution, agent.history, agent.shock_history, agent.newborn_init_history)
    twin = adopt_patches(
        deepcopy(agent, {id(item): item for item in shared} | _copy_distributions(agent)), agent
    )
    twin._on_trial, twin.neutral_measure, twin.read_shocks = True, neutral, False
    twin.state_now["pLvl"] = twin.state_now["pLvl"] * income
    for entry in (twin.IncShkDstn[t] for t in range(twin.T_cycle) if riskless):
        for dstn in entry if isinstance(entry, list) else [entry]:
            dstn.atoms = np.vstack([np.full(dstn.pmv.size, 1.25), dstn.atoms[1:]])
    with np.errstate(all="ignore"):
        twin.sim_one_period()
    return twin


def _copy_distributions(agent: Agent) -> dict[int, Any]:
    """As `deepcopy` takes them. Shallow ones that share a new generator are far quicker."""
    rng, copies = np.random.default_rng(agent.t_sim), {}
    for dstn in flatten(list(vars(agent).values())):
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
