"""The two ends of the consumption function: the borrowing limit and the slope for the rich."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hark_pin._types import Array
from hark_pin.errors import NoSolutionError
from hark_pin.households.demography import KNIFE_EDGE, calc_cycle_radius, solve_backward
from hark_pin.households.model import Household, Move
from hark_pin.kernels.euler import iterate_floor, iterate_slope

_MOST_STEPS = 200_000


class UnboundedDebtError(NoSolutionError):
    """The one way of having no solution that a higher return cures."""


def step_floor(
    household: Household, move: Move, later: Array, limit: float, steps: int = 1
) -> Array:
    """The lowest assets, by state, that keep to a limit and surely reach later floors."""

    def iterate(exposure: float) -> Array:
        shocks = (move.calc_returns(exposure), move.growth, move.income, move.prob)
        iterate_floor(earlier := later.copy(), *shocks, move.mix, limit, steps)
        return earlier

    if household.debt_spread and (indebted := iterate(1.0)).max() <= 0.0:
        return indebted
    return iterate(household.rich_exposure)


def calc_floors(household: Household, last: Array | None = None) -> Array:
    """The lowest feasible assets by ``[period, state]``; ``last`` is the terminal period's."""

    def step(move: Move, floor: Array, steps: int) -> Array:
        return step_floor(household, move, floor, move.limit, steps)

    floors = _walk_back(household, step, np.zeros(household.states) if last is None else last)
    # At the artificial limit the recursion has settled.
    if household.cycles == 0 and not floors[-1].max() == household.beliefs[-1].limit > -np.inf:
        again = step(household.beliefs[-1], floors[0], 1)
        if not (
            np.isfinite(floors).all() and (abs(again - floors[-1]) <= 1e-12 * abs(again)).all()
        ):
            raise UnboundedDebtError(
                "There is no finite borrowing limit: even the worst income path grows as fast as "
                f"the interest factor, {household.beliefs[0].gross.min():.6g}. Set BoroCnstArt to "
                "zero or below, or raise Rfree."
            )
    return floors


def step_top_mpc(household: Household, move: Move, later: Array, steps: int = 1) -> Array:
    """The propensity to consume of the very rich, by state, given the later one."""
    earlier = later.copy()
    if later.any():  # If they will never consume a share of their wealth, they do not now.
        iterate_slope(earlier, _calc_patience(household, move), household.crra, steps)
    return earlier


def calc_top_mpcs(household: Household, last: Array | None = None) -> Array:
    """The propensity to consume of the very rich by ``[period, state]``."""
    step = partial(step_top_mpc, household)
    if household.cycles > 0:
        return _walk_back(household, step, np.ones(household.states) if last is None else last)
    impatience = 1.0 - calc_return_patience(household)
    if impatience <= 0.0:
        return np.zeros((household.periods, household.states))
    if household.periods == household.states == 1:
        return np.array([[impatience]])
    return _walk_back(household, step, np.full(household.states, impatience))


def calc_return_patience(household: Household) -> float:
    """Carroll's return patience factor: below one, the rich consume a share of their wealth."""
    matrices = [_calc_patience(household, move) for move in household.beliefs]
    return calc_cycle_radius(matrices) ** (1.0 / household.crra)


def calc_human_wealth(household: Household, last: Array | None = None) -> Array:
    """Expected future income, discounted at the safe rate, by ``[period, state]``."""

    def weigh(move: Move, values: Array | float) -> Array:
        return move.mix * (move.prob * move.growth * values).sum(axis=1) / move.gross

    def step(move: Move, wealth: Array, _: int) -> Array:
        return weigh(move, move.income + wealth[:, None]).sum(axis=1)

    wealth = np.zeros(household.states) if last is None else last
    if household.cycles == 0:
        matrices = [weigh(move, 1.0) for move in household.beliefs]
        if calc_cycle_radius(matrices) >= 1.0 - KNIFE_EDGE:
            return np.full((household.periods, household.states), np.inf)
        flows = [weigh(move, move.income).sum(axis=1) for move in household.beliefs]
        return solve_backward(matrices, np.array(flows))
    return _walk_back(household, step, wealth)


def require_solution(household: Household, top_mpc: Array) -> None:
    """Refuse an infinite horizon over which it always pays to put off consuming."""
    if household.cycles > 0 or top_mpc.any():
        return
    patience = calc_return_patience(household)
    autarky = calc_cycle_radius(
        [
            move.discount[:, None]
            * move.mix
            * (move.prob * move.growth ** (1.0 - household.crra)).sum(axis=1)
            for move in household.beliefs
        ]
    )
    if autarky >= 1.0 or household.crra <= 1.0:
        raise NoSolutionError(
            f"The household problem has no solution: the return patience factor is {patience:.6g} "
            f"and the value of autarky factor {autarky:.6g}, so it always pays to consume later. "
            "Lower DiscFac."
        )


def _calc_patience(household: Household, move: Move) -> Array:
    returns = move.calc_returns(household.rich_exposure) ** (1.0 - household.crra)
    return move.discount[:, None] * move.mix * (move.prob * returns).sum(axis=1)


def _walk_back(
    household: Household, step: Callable[[Move, Array, int], Array], last: Array
) -> Array:
    """Run a backward recursion to period zero; to its fixed point if the horizon is infinite."""
    if household.cycles == 0 and household.periods == 1:
        return step(household.beliefs[0], last, _MOST_STEPS)[None]
    for _ in range(_MOST_STEPS // household.periods):
        values = [last]
        for move in household.beliefs[::-1] * max(household.cycles, 1):
            values.append(step(move, values[-1], 1))
        if household.cycles > 0 or not np.abs(values[-1] - last).max() > 1e-15 * np.abs(last).max():
            break
        last = values[-1]
    return np.array(values[:0:-1])
