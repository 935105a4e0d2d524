"""Read the grids, shocks and step of a `ScalingModel`, and refuse by name what is wrong in them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from hark_pin._checks import as_number, as_numbers, require_choice, require_memory
from hark_pin._hark import read_atoms, require_positive
from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError
from hark_pin.households.tables.steps import RouteOutcomes
from hark_pin.numerics.product_grids import FEWER_POINTS

Arrays = dict[str, Array]
# So many households at a time keep a step's temporary arrays in the processor's cache.
_REPEATED = 1000
BATCH = 2**16


def read_grids(grids: Any) -> Arrays:
    if not isinstance(grids, Mapping) or not grids:
        raise InvalidInputError(
            f"grids must map each state's name to its points, but is {grids!r:.60}."
        )
    found: Arrays = {}
    for name, given in grids.items():
        require_free_name(name, found)
        grid = as_numbers(f"The grid of {name}", given)
        if grid.ndim != 1 or grid.size < 2 or (np.diff(grid) <= 0.0).any():
            raise InvalidInputError(
                f"The grid of {name} must be a list of at least two rising numbers, but is "
                f"{given!r:.60}."
            )
        found[name] = grid.astype(int) if np.asarray(given).dtype.kind in "iub" else grid
    return found


def require_free_name(name: Any, taken: Mapping[str, Any]) -> None:
    levels = [name_level(x) for x in taken]
    is_plain = isinstance(name, str) and name[:1] not in "_" and not name.endswith("Lvl")
    if not is_plain or name_level(name) in (*levels, "pLvl") or name in ("A", "C", "M", "P"):
        raise InvalidInputError(
            f"{name!r} cannot name a variable. Take text that is not yet in use, is none of p, A, "
            "C, M and P, and does not end in Lvl, which marks levels."
        )


def name_level(name: str) -> str:
    return name.removesuffix("Nrm") + "Lvl"


def read_shocks(dstn: Any) -> tuple[Array, Arrays]:
    """The probabilities, and the atoms by name."""
    prob, atoms = read_atoms(dstn, "shocks")
    names = list(getattr(dstn, "_var_names", ()))
    if "PermShk" not in names:
        raise InvalidInputError(
            f"shocks must have a variable labelled PermShk, but has {names or 'no labels'}. Use "
            "HARK's DiscreteDistributionLabeled with var_names."
        )
    shocks = dict(zip(names, atoms[:, prob > 0.0]))
    require_positive(shocks["PermShk"], "shocks")
    return prob[prob > 0.0], shocks


def read_ages(survival: Any, growth: Any) -> tuple[Array, Array]:
    """``LivPrb`` and ``PermGroFac`` at each age, or one of each for all ages."""
    chances = np.atleast_1d(as_numbers("LivPrb", survival, 0.0, 1.0))
    factors = np.atleast_1d(as_numbers("PermGroFac", growth, 0.0, exclusive=True))
    if chances.ndim > 1 or not chances.size or (chances.size > 1 and chances[-1] != 0.0):
        raise InvalidInputError(
            f"LivPrb must be one number, or a list by age that ends with 0, but is "
            f"{survival!r:.60}. Add a 0 for the last age."
        )
    if factors.shape not in ((1,), chances.shape):
        raise InvalidInputError(
            f"PermGroFac has {factors.size} entries and LivPrb {chances.size}. Give one number, "
            "or one for each age of LivPrb."
        )
    ages = int((chances == 0.0).argmax()) + 1
    return chances[:ages], np.resize(factors, ages)


def read_newborns(newborn: Any, grids: Arrays) -> RouteOutcomes:
    """Their states as ``[atom, 1]``. Their permanent income counts as growth from one."""
    if isinstance(newborn, Mapping):
        prob = np.ones(1)
        given = {x: np.array([as_number(f"newborn[{x!r}]", y)]) for x, y in newborn.items()}
    elif hasattr(newborn, "_var_names"):
        prob, atoms = read_atoms(newborn, "newborn")
        prob, given = prob[prob > 0.0], dict(zip(newborn._var_names, atoms[:, prob > 0.0]))
    else:
        raise InvalidInputError(
            f"newborn must give a value of each of {', '.join(grids)}, in a dict or a "
            f"DiscreteDistributionLabeled, but is {newborn!r:.60}."
        )
    income = as_numbers(
        "newborn['pLvl']", given.pop("pLvl", np.ones(prob.size)), 0.0, exclusive=True
    )
    _require_names("newborn", given, grids)
    states = {x: as_numbers(f"newborn[{x!r}]", given[x], y[0], y[-1]) for x, y in grids.items()}
    return RouteOutcomes(prob, income, {name: values[:, None] for name, values in states.items()})


def take_step(
    step: Callable[..., Any], points: Arrays, prob: Array, shocks: Arrays, known: Mapping[str, int]
) -> RouteOutcomes:
    """``known`` holds further entries of the state, which are the same at all points."""
    count = next(iter(points.values())).size
    outcomes = {name: np.empty((prob.size, count)) for name in points}
    batch = math.ceil(BATCH / count)
    for atoms in (slice(first, first + batch) for first in range(0, prob.size, batch)):
        drawn = {name: values[atoms].repeat(count) for name, values in shocks.items()}
        state = {name: np.tile(values, prob[atoms].size) for name, values in points.items()}
        state |= {name: np.full(prob[atoms].size * count, x) for name, x in known.items()}
        result = step(*({name: x.copy() for name, x in given.items()} for given in (state, drawn)))
        if not isinstance(result, Mapping):
            raise InvalidInputError(
                f"step must return a dict of the next {', '.join(points)}, but returned a "
                f"{type(result).__name__}."
            )
        _require_names("the result of step", [x for x in result if x not in known], points)
        for name, out in outcomes.items():
            values = check_values(f"step's next {name!r}", result[name], state | drawn)
            out[atoms] = values.reshape(-1, count)
        tick()
    _require_repeatable(
        step, state, drawn, {name: x[atoms].ravel() for name, x in outcomes.items()}
    )
    return RouteOutcomes(prob, shocks["PermShk"], outcomes)


def _require_repeatable(
    step: Callable[..., Any], state: Arrays, drawn: Arrays, found: Arrays
) -> None:
    """Some households, taken again without the others, must end where they did."""
    some = np.s_[:: max(len(drawn["PermShk"]) // _REPEATED, 2)]
    again = step(*({name: x[some].copy() for name, x in given.items()} for given in (state, drawn)))
    for name, values in found.items():
        same = np.shape(again[name]) == values[some].shape
        if not (same and np.allclose(again[name], values[some], 1e-5, 1e-7)):
            raise InvalidInputError(
                f"step gives another {name!r} when some households take it again. It must draw "
                "nothing itself, and treat each household alone; put all risk in shocks."
            )


def check_values(what: str, result: Any, inputs: Arrays) -> Array:
    """One finite number for each household."""
    values, shape = np.asarray(result), next(iter(inputs.values())).shape
    if values.dtype.kind not in "fiub":
        raise InvalidInputError(f"{what} must be real numbers, but is {result!r:.60}.")
    if values.shape != shape:
        raise InvalidInputError(
            f"{what} has shape {values.shape}, but must have that of its inputs, {shape}. For a "
            "constant, use np.full."
        )
    bad = ~np.isfinite(values) | np.ma.getmaskarray(result if np.ma.isMA(result) else values)
    if bad.any():
        where = ", ".join(f"{name} = {x[bad.argmax()]:g}" for name, x in inputs.items())
        problem = "infinite" if np.isinf(values[bad.argmax()]) else "NaN"
        raise InvalidInputError(
            f"{what} is {problem} at {where}, and at {bad.sum() - 1:,} other points tried. Every "
            "point of the grids needs a finite outcome."
        )
    return values


def require_room(grids: Arrays, ages: int, atoms: int, variables: int) -> None:
    points = ages * math.prod(float(grid.size) for grid in grids.values())
    size = points * atoms * (44.0 * len(grids) + 8.0 * variables + 64.0) + 1200.0 * points
    require_memory(size, f"A model of {points:,.0f} points and {atoms:,} atoms", FEWER_POINTS)


def _require_names(what: str, given: Collection[Any], states: Arrays) -> None:
    for name in given:
        require_choice(f"state in {what}:", name, states)
    if missing := [name for name in states if name not in given]:
        raise InvalidInputError(f"The state {missing[0]!r} is missing from {what}; add it.")
