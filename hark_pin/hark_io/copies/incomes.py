"""Multiples of the transitory income in an agent's own distributions."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from typing import Any

import numpy as np
from HARK.distributions import DiscreteDistribution, DiscreteDistributionLabeled, IndexDistribution

from hark_pin._types import Array
from hark_pin.hark_io.checks.dependence import digest, get_arguments, list_own_names
from hark_pin.hark_io.copies.constructors import rebuild_dependants
from hark_pin.hark_io.protocol import Agent
from hark_pin.hark_io.read.household import mark_retired
from hark_pin.hark_io.read.shocks import TRANSITORY_ROWS


def list_income_names(agent: Agent) -> list[str]:
    """The distributions of transitory income that the agent's solver or steps read."""
    read = {"IncShkDstn", *get_arguments(agent.solve_one_period), *list_own_names(agent)}
    return [x for x in TRANSITORY_ROWS if x in read and getattr(agent, x, None) is not None]


def scale_incomes(agent: Agent, names: Iterable[str], ratios: float | Array) -> dict[str, Any]:
    """New distributions for some attributes. ``ratios`` may differ by period."""
    return {x: _scale_each(getattr(agent, x), TRANSITORY_ROWS[x], ratios, {}) for x in names}


def set_incomes(agent: Agent, dstns: dict[str, Any]) -> None:
    vars(agent).update(dstns)
    rebuild_dependants(agent, dstns, keep=[*TRANSITORY_ROWS, "PermShkDstn"])


def _scale_each(dstn: Any, row: int, ratios: float | Array, made: dict[Any, Any]) -> Any:
    """Labels are slow to build, so periods with the same shocks share what is ``made``."""
    each = np.ravel(ratios).tolist()
    if isinstance(dstn, list | IndexDistribution):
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


def get_pension(agent: Agent) -> float | None:
    """What a market has multiplied the incomes of the retired by, if the agent still has them."""
    record = vars(agent).get("_pension")
    is_paid = record is not None and agent.IncShkDstn is record["paid"]["IncShkDstn"]
    return record["factor"] if record is not None and is_paid else None


def pay_pension(agent: Agent, factor: float | None) -> None:
    """Multiply the incomes that the user gave the retired; or, with ``None``, put those back."""
    if (old := vars(agent).pop("_pension", None)) is not None:
        unchanged = [name for name, paid in old["paid"].items() if getattr(agent, name) is paid]
        _replace_incomes(agent, {name: old["own"][name] for name in unchanged})
    if factor is None or not (retired := mark_retired(agent)).any():
        return
    own = {name: getattr(agent, name) for name in list_income_names(agent)}
    paid = scale_incomes(agent, own, np.where(retired, factor, 1.0))
    _replace_incomes(agent, paid)
    agent._pension = {"factor": factor, "own": own, "paid": paid}


def _replace_incomes(agent: Agent, dstns: dict[str, Any]) -> None:
    """What a constructor built still counts as built, so that a stale input is still noticed."""
    if built := dict(getattr(agent, "_built", {})):
        for name in built.keys() & dstns.keys():
            inputs, output = built[name]
            if output == digest(getattr(agent, name)):
                built[name] = inputs, digest(dstns[name])
        agent._built = built
    set_incomes(agent, dstns)
