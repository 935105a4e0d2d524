"""The two ends of the consumption function: the borrowing limit and the slope for the rich."""

import numpy as np

from hark_pin._types import Array
from hark_pin.errors import NoSolutionError, NoSteadyStateError
from hark_pin.households.demography import KNIFE_EDGE, calc_cycle_radius, solve_backward
from hark_pin.households.model import Household
from hark_pin.households.moves import Move
from hark_pin.kernels.euler import iterate_floor, iterate_slope

_MOST_STEPS, _MOST_BUDGET_GAP = 200_000, 1e-5


class UnboundedDebtError(NoSolutionError):
    """The one way of having no solution that a higher return cures."""


def step_floors(household: Household, later: Array, stack: Move, limits: Array) -> Array:
    """For each move, the lowest assets that keep to a limit and surely reach its later floors.

    If those have one row, they follow the last move, and each move leads to the next.
    """
    floors = np.zeros(stack.markov.shape[:2])
    if limits.any() or later.any() or stack.income.min() < 0.0:
        shocks = _list_shocks(household, stack)
        iterate_floor(np.array(later), *shocks, np.ascontiguousarray(limits), 1, floors)
    return floors


def calc_floors(
    household: Household, last: Array | None = None, bounds: tuple[Move, Array] | None = None
) -> Array:
    """The lowest feasible assets by ``[period, state]``; ``last`` is the terminal period's.

    ``bounds`` are the moves and the limits that set them, if those are not the household's own.
    """
    stack, limits = bounds or (household.beliefs.stack, household.beliefs.stack.limit)
    last = np.zeros(household.states) if last is None else last
    periods, rounds = _plan_walk(household)
    floors = np.zeros((periods, household.states))
    if not (limits.any() or last.any()) and stack.income.min() >= 0.0:
        return floors  # The usual case compiles nothing.
    iterate_floor(np.array([last]), *_list_shocks(household, stack), limits, rounds, floors)
    # At the artificial limit the recursion has settled.
    if household.cycles == 0 and not floors[-1].max() == limits[-1] > -np.inf:
        again = step_floors(household, floors[:1], stack.select(slice(-1, None)), limits[-1:])
        if not (
            np.isfinite(floors).all() and (abs(again - floors[-1]) <= 1e-12 * abs(again)).all()
        ):
            raise UnboundedDebtError(
                "There is no finite borrowing limit: even the worst income path grows as fast as "
                f"the interest factor, {household.beliefs[0].gross.min():.6g}. Set BoroCnstArt to "
                "zero or below, or raise Rfree."
            )
    return floors


def step_top_mpcs(household: Household, stack: Move, later: Array) -> Array:
    """For each move, the MPC of the very rich by state. ``later`` is as in `step_floors`."""
    top_mpc = np.zeros(stack.markov.shape[:2])
    iterate_slope(np.array(later), calc_patience(household, stack), household.crra, 1, top_mpc)
    return top_mpc


def calc_top_mpcs(household: Household, last: Array | None = None) -> Array:
    """The propensity to consume of the very rich by ``[period, state]``."""
    patience = calc_patience(household, household.beliefs.stack)
    if household.cycles == 0:
        impatience = max(1.0 - calc_cycle_radius(patience) ** (1.0 / household.crra), 0.0)
        if patience.size == 1:
            return np.array([[impatience]])
        last = np.full(household.states, impatience)
    last = np.ones(household.states) if last is None else last
    periods, rounds = _plan_walk(household)
    top_mpc = np.zeros((periods, last.size))
    if last.any():
        iterate_slope(np.array([last]), patience, household.crra, rounds, top_mpc)
    return top_mpc


def calc_return_patience(household: Household) -> float:
    """Carroll's return patience factor: below one, the rich consume a share of their wealth."""
    patience = calc_patience(household, household.beliefs.stack)
    return calc_cycle_radius(patience) ** (1.0 / household.crra)


def calc_human_wealth(household: Household, last: Array | None = None) -> Array:
    """Expected future income, discounted as the very rich do, by ``[period, state]``."""
    stack = household.beliefs.stack
    worth = stack.prob * stack.growth / stack.gross[..., None]
    if household.rich_excess_share:
        returns = stack.calc_returns(household.rich_excess_share)
        prices = stack.prob * returns**-household.crra
        worth = prices * stack.growth / (prices * returns).sum(axis=2, keepdims=True)
    matrices = stack.markov * worth.sum(axis=2)[:, None]
    flows = (stack.markov * (worth * stack.income).sum(axis=2)[:, None]).sum(axis=2)
    if household.cycles == 0:
        if calc_cycle_radius(matrices) >= 1.0 - KNIFE_EDGE:
            return np.full(flows.shape, np.inf)
        return solve_backward(matrices, flows)
    wealth = [np.zeros(household.states) if last is None else last]
    for matrix, flow in list(zip(matrices, flows))[::-1] * household.cycles:
        wealth.append(flow + matrix.dot(wealth[-1]))
    return np.array(wealth[:0:-1])


def require_solution(household: Household, top_mpc: Array) -> None:
    """Refuse an infinite horizon over which it always pays to put off consuming."""
    if household.cycles > 0 or top_mpc.any():
        return
    patience = calc_return_patience(household)
    autarky = calc_cycle_radius(
        [
            move.discount[:, None]
            * move.markov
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


def calc_patience(household: Household, stack: Move) -> Array:
    """The discounted mean of the rich's ``return**(1 - CRRA)``, as ``[move, from, to]``."""
    returns = stack.calc_returns(household.rich_excess_share) ** (1.0 - household.crra)
    return stack.discount[..., None] * stack.markov * (stack.prob * returns).sum(axis=2)[:, None]


def _plan_walk(household: Household) -> tuple[int, int]:
    """The periods of a solution, and the most times that a recursion goes through them."""
    if household.cycles == 0:
        return household.periods, max(_MOST_STEPS // household.periods, 1)
    return household.cycles * household.periods, 1


def _list_shocks(household: Household, stack: Move) -> tuple[Array, ...]:
    excess_shares = [1.0] * household.debt_spread + [household.rich_excess_share]
    returns = np.array([stack.calc_returns(excess_share) for excess_share in excess_shares])
    return returns, stack.growth, stack.income, stack.prob, stack.markov


def require_feasible(gap: float, earnings: float, assets: float) -> None:
    """``gap`` is what a steady state's households are handed to keep them above their limit."""
    if abs(gap) > _MOST_BUDGET_GAP * (abs(earnings) + abs(assets)):
        raise NoSteadyStateError(
            "Some households start a period with less cash than their borrowing limit allows, by "
            f"{gap / earnings:.3g} of mean income; HARK's simulation gives NaN there. Tighten "
            "BoroCnstArt, or raise the newborns' assets."
        )
