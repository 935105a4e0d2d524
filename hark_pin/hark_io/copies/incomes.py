"""Multiples of the transitory income in an agent's own distributions."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from typing import Any

import numpy as np
from HARK.distributions import DiscreteDistribution, DiscreteDistributionLabeled

from hark_pin._hark import TRANSITORY_ROWS, Agent
from hark_pin._types import Array
from hark_pin.hark_io.checks.dependence import digest, get_arguments, list_own_names
from hark_pin.hark_io.copies.constructors import rebuild_dependants
from hark_pin.hark_io.read.household import mark_retired
from hark_pin.hark_io.read.income import BY_PERIOD, NOTE, flatten, get_pension


def list_income_names(agent: Agent) -> list[str]:
    """The distributions of transitory income that the agent's solver or steps read."""
    read = {"IncShkDstn", *get_arguments(agent.solve_one_period), *list_own_names(agent)}
    return [x for x in TRANSITORY_ROWS if x in read and getattr(agent, x, None) is not None]


def scale_incomes(agent: Agent, names: Iterable[str], ratios: float | Array) -> dict[str, Any]:
    """New distributions for some attributes. ``ratios`` may differ by period."""
    return {x: _scale_each(getattr(agent, x), TRANSITORY_ROWS[x], ratios, {}) for x in names}


def scale_amount(value: Any, ratio: float) -> Any:
    """A number, a distribution of one variable, or a list of either."""
    if isinstance(value, list | tuple):
        return [scale_amount(entry, ratio) for entry in value]
    if isinstance(value, DiscreteDistribution):
        return _scale_each(value, 0, ratio, {})
    return None if value is None else ratio * value


def set_incomes(agent: Agent, dstns: dict[str, Any]) -> None:
    vars(agent).update(dstns)
    rebuild_dependants(agent, dstns, keep=[*TRANSITORY_ROWS, "PermShkDstn"])


def _scale_each(dstn: Any, row: int, ratios: float | Array, made: dict[Any, Any]) -> Any:
    """Labels are slow to build, so periods with the same shocks share what is ``made``."""
    each = np.ravel(ratios).tolist()
    if isinstance(dstn, BY_PERIOD):
        return [_scale_each(x, row, each[min(n, len(each) - 1)], made) for n, x in enumerate(dstn)]
    if each[0] == 1.0:
        return dstn
    if (key := (each[0], type(dstn), dstn.pmv.tobytes(), dstn.atoms.tobytes())) not in made:
        made[key] = _scale_atoms(dstn, row, each[0])
    scaled = copy(made[key])
    scaled.seed = dstn.seed
    return scaled


def _scale_atoms(dstn: DiscreteDistribution, row: int, ratio: float) -> DiscreteDistribution:
    factors = np.where(np.arange(len(dstn.atoms)) == row, ratio, 1.0)
    limit = dict(dstn.limit)
    with np.errstate(invalid="ignore"):  # No income at all may have had no upper bound.
        limit |= {end: factors * limit[end] for end in ("infimum", "supremum") if end in limit}
    scaled = DiscreteDistribution(dstn.pmv, factors[:, None] * dstn.atoms, seed=0, limit=limit)
    if not isinstance(dstn, DiscreteDistributionLabeled):
        return scaled
    return DiscreteDistributionLabeled.from_unlabeled(scaled, var_names=list(dstn.variables))


def pay_pension(agent: Agent, factor: float | None) -> None:
    """Multiply the incomes that the user gave the retired; or, with ``None``, put those back.

    Each distribution that is made keeps a note of its original, wherever the user then puts it.
    """
    if get_pension(agent) is not None:
        _replace_incomes(agent, {x: _restore(getattr(agent, x)) for x in list_income_names(agent)})
    if factor is None or not (retired := mark_retired(agent)).any():
        return
    factor = factor if factor != 1.0 else np.nextafter(1.0, 2.0)  # One would leave no note.
    paid = scale_incomes(agent, list_income_names(agent), np.where(retired, factor, 1.0))
    for name, dstns in paid.items():
        for new, own in zip(flatten(dstns), flatten(getattr(agent, name))):
            if new is not own:
                setattr(new, NOTE, (factor, own))
    _replace_incomes(agent, paid)


def _restore(dstn: Any) -> Any:
    if isinstance(dstn, BY_PERIOD):
        return list(map(_restore, dstn))
    return getattr(dstn, NOTE, (None, dstn))[1]


def _replace_incomes(agent: Agent, dstns: dict[str, Any]) -> None:
    """What was up to date still counts as such, so that only the user's own changes are noticed."""
    if hasattr(agent, "_built"):
        changes = {name: (digest(getattr(agent, name)), digest(x)) for name, x in dstns.items()}

        def follow(name: str, recorded: Any) -> Any:
            old, new = changes.get(name, (None, None))
            return new if recorded == old else recorded

        agent._built = {
            key: ({name: follow(name, x) for name, x in inputs.items()}, follow(key, output))
            for key, (inputs, output) in agent._built.items()
        }
    set_incomes(agent, dstns)
