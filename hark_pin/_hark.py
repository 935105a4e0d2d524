"""What this package reads from a HARK consumer: its attributes, and its distributions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from HARK.distributions import DiscreteDistribution

from hark_pin._checks import as_numbers, as_probabilities
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, UnsupportedModelError

# The row of the transitory shock in each distribution that a solver may take.
TRANSITORY_ROWS = {"IncShkDstn": 1, "ShockDstn": 1, "TranShkDstn": 0}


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


class IncomeShocks(NamedTuple):
    """The outcomes, each as ``[period, state, atom]``, and the number of atoms in each period."""

    prob: Array
    permanent: Array
    transitory: Array
    employed: Array
    widths: list[int]


def get_entry(agent: Agent, name: str, period: int) -> Any:
    try:
        return getattr(agent, name)[period]
    except (IndexError, TypeError):
        raise InvalidInputError(
            f"{name} has no entry for period {period}; give it a list of T_cycle = "
            f"{agent.T_cycle} entries."
        ) from None


def read_atoms(dstn: DiscreteDistribution, name: str) -> tuple[Array, Array]:
    """The probabilities of a discrete distribution, and its atoms as ``[variable, atom]``."""
    if not (hasattr(dstn, "pmv") and hasattr(dstn, "atoms")):
        raise InvalidInputError(
            f"{name} must be a HARK DiscreteDistribution, but is a {type(dstn).__name__}; "
            "call its discretize method."
        )
    prob = as_probabilities(name, np.ravel(dstn.pmv))
    return prob, as_numbers(f"Each atom of {name}", dstn.atoms).reshape(-1, prob.size)


def require_positive(atoms: Array, name: str) -> None:
    if atoms.min() <= 0.0:
        raise InvalidInputError(
            f"The permanent shock psi (PermShk) in {name} must be positive, but reaches "
            f"{atoms.min():g}."
        )


def require_usual_order(dstn: DiscreteDistribution, name: str) -> None:
    labels = list(getattr(dstn, "_var_names", ()))
    if "PermShk" in labels[1:] or ("TranShk" in labels and labels[1:2] != ["TranShk"]):
        raise UnsupportedModelError(
            f"{name} has its variables in the order {labels}. HARK solves by label but simulates "
            "by position, so put PermShk first and TranShk second."
        )


def read_univariate(
    dstn: DiscreteDistribution, name: str, positive: bool = False
) -> tuple[Array, Array]:
    """The distinct values that can occur, in rising order, and their probabilities."""
    prob, atoms = read_atoms(dstn, name)
    drawn, prob = atoms[0, prob > 0.0], prob[prob > 0.0]
    values = np.array(sorted(set(drawn.tolist())))
    if positive and values[0] <= 0.0:
        as_numbers(f"Each atom of {name}", values, 0.0, exclusive=True)
    return values, np.bincount(values.searchsorted(drawn), prob)


def read_income_shocks(agent: Agent, periods: int, states: int) -> IncomeShocks:
    dstns = []
    for period in range(periods):
        entry = get_entry(agent, "IncShkDstn", period)
        dstns += entry if isinstance(entry, list) else [entry]
        if len(dstns) != (period + 1) * states:
            raise InvalidInputError(
                f"IncShkDstn[{period}] holds {len(dstns) - period * states} distributions for "
                f"{states} states."
            )
    # All are checked at once, which for a long life is much quicker than one by one.
    try:
        chances, atoms = [x.pmv for x in dstns], [x.atoms[:2] for x in dstns]
        sizes = np.array([x.size for x in chances])
        is_atom = np.arange(sizes.max()) < sizes[:, None]
        table = np.zeros((3, *is_atom.shape))
        table[1] = 1.0
        permanent, transitory = np.concatenate(atoms, axis=1)
        for part, values in zip(table, (np.concatenate(chances, None), permanent, transitory)):
            part[is_atom] = values
        table[0] = as_probabilities("IncShkDstn", table[0])
        require_positive(as_numbers("IncShkDstn", table)[1], "IncShkDstn")
    except (AttributeError, ValueError, TypeError):
        for row, dstn in enumerate(dstns):
            _explain_income_shocks(dstn, f"IncShkDstn[{row // states}]")
        raise
    for dstn in dstns:
        require_usual_order(dstn, "IncShkDstn")
    # An atom that cannot occur repeats the likeliest, so it never sets a bound.
    if not table[0].all():
        likeliest = table[1:, np.arange(len(dstns)), table[0].argmax(axis=1), None]
        np.copyto(table[1:], likeliest, where=table[0] == 0.0)
    prob, permanent, income = table.reshape(3, periods, states, -1)
    employed = np.abs(income - _read_benefits(agent, periods, states)[..., None]) > 1e-12
    widths = sizes.reshape(periods, states).max(axis=1).tolist()
    return IncomeShocks(prob, permanent, income, employed, widths)


def _explain_income_shocks(dstn: DiscreteDistribution, name: str) -> None:
    atoms = read_atoms(dstn, name)[1]
    if len(atoms) < 2:
        raise InvalidInputError(
            f"{name} must hold PermShk and TranShk, but has one variable; join them with HARK's "
            "combine_indep_dstns."
        )
    require_positive(atoms[0], name)


def _read_benefits(agent: Agent, periods: int, states: int) -> Array:
    """The transitory shock that marks a household as unemployed: one, or by ``[period, state]``."""

    def tabulate(name: str, default: float) -> Any:
        value = getattr(agent, name, None)
        if value is None or type(value) is float:
            return default if value is None else value
        table = np.array(value, dtype=float)
        by_period = isinstance(value, list) or table.ndim == 2
        table = table.reshape(len(table) if by_period else 1, -1)
        return table[np.arange(periods) % len(table)][:, np.arange(states) % table.shape[1]]

    benefit = tabulate("IncUnemp", np.inf)
    if hasattr(agent, "tax_rate"):
        benefit = benefit * (
            tabulate("wage", 1.0) * tabulate("labor", 1.0) * (1.0 - tabulate("tax_rate", 0.0))
        )
    return np.where(tabulate("UnempPrb", 0.0) > 0.0, benefit, np.inf)
