"""How a chosen risky share, and with it consumption, responds to tomorrow's consumption.

Let ``w`` be an outcome's chance times its marginal utility, ``x`` its excess return, and ``k`` how
its consumption grows, in logs, with the share. The share keeps ``sum(w x)`` at zero, so::

    d share = -sum(w x dlog c') / sum(w x k)
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hark_pin._types import Array
from hark_pin.households.moves import Holdings, Move
from hark_pin.models.standard.euler import Continuation, step_back
from hark_pin.models.standard.lottery import Lottery
from hark_pin.models.standard.policy import ShareSlopes
from hark_pin.numerics.cubics import (
    differentiate_cubics,
    evaluate_cubics,
    find_segments,
    fit_cubics,
)
from hark_pin.numerics.operator import Operator


def differentiate_shares(
    held: Holdings, move: Move, crra: float, ahead: Continuation, fixed: Lottery, row_scale: Array
) -> tuple[Operator, ShareSlopes]:
    """Of consumption, and of the share. The last two arguments give the first at fixed shares."""
    (assets,), (shares,), excess = held.assets, held.excess_share, move.excess[0, :, None]
    returns = move.gross[0] + shares * excess
    cons, mpc = _look_ahead(ahead, move.calc_cash(assets, shares, 0))
    with np.errstate(all="ignore"):
        levels = move.growth[0, :, None] * cons
        weights = move.prob[0, :, None] * (levels / levels.min(axis=0)) ** -crra
        rises = weights * mpc * assets * excess / levels
        total = (weights * returns).sum(axis=0)
        curvature, spending = ((rises * x).sum(axis=0) / total for x in (excess, returns))
        # The rows' scale for consumption holds any bequests too, and that for the share does not.
        selfish, own_scale = step_back(held, move, crra, ahead)
        is_free = (shares > 0.0) & (shares < 1.0) & (curvature > 0.0) & (selfish[0] > 0.0)
        cells = _count_cells(shares)
        share_scale = np.where(is_free, -cells * own_scale / (selfish * curvature), 0.0)
        tilt = np.where(is_free, cells * spending / curvature, 0.0)
        feedback = np.where(is_free, spending * selfish * row_scale / own_scale, 0.0)

    def weigh(factors: Array, scale: Array) -> Operator:
        lottery = replace(fixed, weight=fixed.weight * factors[..., None])
        return lottery.weigh(move.markov, move.prob, scale)

    slopes = ShareSlopes(weigh(excess / returns, share_scale), cells[None] - 1.0, feedback)
    return weigh(1.0 - tilt * excess / returns, row_scale), slopes


def _count_cells(shares: Array) -> Array:
    """One; but next to a bound, half a cell and the distance to where the share meets it.

    The response jumps to zero there. A jump at the middle of its cell would err as much as the cell
    is wide.
    """
    cells, is_free = np.ones(shares.size), (shares > 0.0) & (shares < 1.0)
    for cell in np.flatnonzero(np.diff(is_free[2:-1])).tolist():
        bound, free = (cell + 3, cell + 2) if is_free[cell + 2] else (cell + 2, cell + 3)
        if is_free[beyond := 2 * free - bound] and (step := shares[free] - shares[beyond]):
            cells[free] += min(max((shares[bound] - shares[free]) / step, 0.0), 1.0) - 0.5
    return cells


def _look_ahead(ahead: Continuation, cash: Array) -> tuple[Array, Array]:
    """Tomorrow's consumption, and its MPC."""
    (assets,), (cons,), (top_mpc,) = ahead
    terms = fit_cubics(assets + cons, assets, cons)
    terms[-1, 1] = top_mpc or terms[-1, 1]
    segment, distance = find_segments(assets + cons, cash)
    return evaluate_cubics(terms[segment], distance), differentiate_cubics(terms[segment], distance)
