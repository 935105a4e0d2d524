"""Read and validate HARK's discrete distributions."""

from __future__ import annotations

from typing import Any

import numpy as np

from hark_pin._checks import as_numbers, as_probabilities
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError


def get_entry(agent: Any, name: str, period: int) -> Any:
    try:
        return getattr(agent, name)[period]
    except (IndexError, TypeError):
        raise InvalidInputError(
            f"{name} has no entry for period {period}; give it a list of T_cycle = "
            f"{agent.T_cycle} entries."
        ) from None


def read_atoms(dstn: Any, name: str) -> tuple[Array, Array]:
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


def read_univariate(dstn: Any, name: str, positive: bool = False) -> tuple[Array, Array]:
    """The distinct values that can occur, in rising order, and their probabilities."""
    prob, atoms = read_atoms(dstn, name)
    values, position = np.unique(atoms[0, prob > 0.0], return_inverse=True)
    if positive:
        as_numbers(f"Each atom of {name}", values, 0.0, exclusive=True)
    return values, np.bincount(position, prob[prob > 0.0])


def read_income_shocks(agent: Any, period: int, states: int) -> tuple[Array, Array, Array, Array]:
    """Probabilities, psi, theta and employment, each as ``[state, atom]``."""
    entry = get_entry(agent, "IncShkDstn", period)
    by_state = entry if isinstance(entry, list) else [entry]
    if len(by_state) != states:
        raise InvalidInputError(
            f"IncShkDstn[{period}] holds {len(by_state)} distributions for {states} states."
        )
    read = []
    for dstn in by_state:
        prob, atoms = read_atoms(dstn, f"IncShkDstn[{period}]")
        if len(atoms) < 2:
            raise InvalidInputError(
                f"IncShkDstn[{period}] must hold PermShk and TranShk, but has one variable; join "
                "them with HARK's combine_indep_dstns."
            )
        require_positive(atoms[0], f"IncShkDstn[{period}]")
        read.append(np.array([prob, atoms[0], atoms[1]])[:, prob > 0.0])
    table = np.empty((3, states, max(shocks.shape[1] for shocks in read)))
    for state, shocks in enumerate(read):
        # States with fewer atoms repeat their first one, with no probability.
        table[:, state] = shocks[:, :1] * [[0.0], [1.0], [1.0]]
        table[:, state, : shocks.shape[1]] = shocks
    prob, permanent, income = table
    return prob, permanent, income, np.abs(income - _read_benefit(agent, period, states)) > 1e-12


def _read_benefit(agent: Any, period: int, states: int) -> Array:
    """The transitory shock that marks a household as unemployed, by state."""
    chance, benefit = getattr(agent, "UnempPrb", None), getattr(agent, "IncUnemp", None)
    if chance is None or benefit is None:
        return np.full((1, 1), np.inf)
    chance, benefit = (
        x[min(period, len(x) - 1)] if isinstance(x, list) or np.ndim(x) == 2 else x
        for x in (chance, benefit)
    )
    if all(hasattr(agent, name) for name in ("wage", "labor", "tax_rate")):
        wage, labor, tax = (get_entry(agent, x, period) for x in ("wage", "labor", "tax_rate"))
        benefit = benefit * wage * labor * (1.0 - tax)
    return np.resize(np.where(np.asarray(chance) > 0.0, benefit, np.inf), (states, 1))
