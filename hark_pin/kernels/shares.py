"""The endogenous-grid step with a risky asset, whose share may be chosen between zero and one.

The return is independent of income. So the marginal value of wealth with its return is averaged
over incomes once, on a grid, and each share and consumption then sum over the returns alone. It is
kept as the consumption that has that marginal utility, which is nearly linear in wealth.
"""

from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import fill_coefficients, find_segment
from hark_pin.kernels.euler import LARGEST_RATIO, consume
from hark_pin.kernels.jit import helper, kernel
from hark_pin.kernels.powers import raise_to_minus

# Steps converge quadratically, so a last one of this size leaves only rounding.
_LAST_STEP, _MOST_STEPS = 1e-7, 100


@helper
def _split_shocks(excess: Array, growth: Array, income: Array, prob: Array, out: Array) -> int:
    """Fill the growth, income and chance of each income, and the chance of each return.

    Each income's atoms list the same returns in rising order, and it gives their number.
    """
    returns = 1
    while returns < excess.size and excess[returns] > excess[returns - 1]:
        returns += 1
    for atom in range(prob.size):
        out[2, atom] = out[3, atom] = 0.0
    for atom in range(prob.size):
        out[0, atom // returns], out[1, atom // returns] = growth[atom], income[atom]
        out[2, atom // returns] += prob[atom]
        out[3, atom % returns] += prob[atom]
    return returns


@helper
def _average_over_incomes(
    wealth: Array, shocks: Array, crra: float, later: Any, out: Array, room: Any
) -> None:
    growth, income, prob = shocks[0], shocks[1], shocks[2]
    (gridpoints, cubics), (lines, segments) = later, room
    cash, cons = lines[0, : wealth.size], lines[1, : wealth.size]
    distance, unit = lines[2], lines[3]
    worst = 0
    for atom in range(prob.size):
        if prob[atom] > 0.0 and (prob[worst] == 0.0 or income[atom] < income[worst]):
            worst = atom
    # The worst income goes first and sets the unit, so that no CRRA overflows its power.
    for turn in range(prob.size):
        atom = (worst + turn) % prob.size
        if prob[atom] == 0.0:
            continue
        for i in range(wealth.size):
            cash[i] = wealth[i] / growth[atom] + income[atom]
        consume(cash, gridpoints[0], gridpoints, cubics, cons, distance, segments)
        for i in range(wealth.size if turn == 0 else 0):
            unit[i], out[i] = max(cons[i], 1e-300), 0.0
        for i in range(wealth.size):
            cons[i] *= growth[atom] / unit[i]
        raise_to_minus(cons, crra)
        for i in range(wealth.size):
            out[i] += prob[atom] * cons[i]
    raise_to_minus(out, 1.0 / crra)
    for i in range(wealth.size):
        out[i] *= unit[i]


@helper
def _value_return(assets: Array, shares: Array, atom: int, risk: Any, lines: Array) -> None:
    """Fill line 1 with marginal value after a return, and line 2 with its rate of fall in that.

    The worst return comes first, and puts in line 0 the consumption that the value is relative to.
    ``risk`` holds the safe return, the excess returns and their chances, the CRRA, and the
    gridpoints and cubics of the consumption that has the mean marginal value of wealth.
    """
    safe, excess, _, crra, wealth, cubics = risk
    premium, is_worst = excess[atom], atom == 0
    unit, marginal, decay, at = lines[0], lines[1, : assets.size], lines[2], np.uintp(0)
    for i in range(assets.size):
        brought = (safe + shares[i] * premium) * assets[i]
        at = find_segment(wealth, brought, at)
        t = brought - wealth[at]
        marginal[i] = cubics[at, 0] + t * (cubics[at, 1] + t * (cubics[at, 2] + t * cubics[at, 3]))
        decay[i] = cubics[at, 1] + t * (2.0 * cubics[at, 2] + 3.0 * t * cubics[at, 3])
    for i in range(assets.size):
        cons = max(marginal[i], 1e-300)
        unit[i] = cons if is_worst else unit[i]
        marginal[i], decay[i] = cons / unit[i], crra * max(decay[i], 0.0) * assets[i] / cons
    raise_to_minus(marginal, crra)


@helper
def _step_shares(assets: Array, shares: Array, risk: Any, lines: Array) -> tuple[int, int]:
    """One step of Newton's on the log of gains over losses; the stretch that still moves."""
    count, marginal, decay, (excess, prob) = assets.size, lines[1], lines[2], risk[1:3]
    for row in range(3, 7):  # Losses and their slope, then gains and theirs.
        for i in range(count):
            lines[row, i] = 0.0
    for atom in range(excess.size):
        premium = excess[atom]
        _value_return(assets, shares, atom, risk, lines)
        row, weight = 5 if premium > 0.0 else 3, prob[atom] * abs(premium)
        for i in range(count):
            lines[row, i] += weight * marginal[i]
            lines[row + 1, i] += weight * marginal[i] * decay[i] * abs(premium)
    first, end = count, 0
    for i in range(count):
        losses, gains = lines[3, i], lines[5, i]
        slope = lines[4, i] / (losses + 1e-300) + lines[6, i] / (gains + 1e-300)
        step = 2.0 * (gains - losses) / (gains + losses + 1e-300) / (slope + 1e-300)
        new = min(max(shares[i] + step, 0.0), 1.0)
        if abs(new - shares[i]) > _LAST_STEP:
            first, end = min(first, i), i + 1
        shares[i] = new
    return first, end


@helper
def _invert_euler(
    assets: Array, shares: Array, risk: Any, lines: Array, discount: float, out: Array
) -> None:
    safe, excess, prob, crra = risk[:4]
    for i in range(out.size):
        out[i] = 0.0
    for atom in range(excess.size):
        premium, weight = excess[atom], discount * prob[atom]
        _value_return(assets, shares, atom, risk, lines)
        for i in range(out.size):
            out[i] += weight * (safe + shares[i] * premium) * lines[1, i]
    raise_to_minus(out, 1.0 / crra)
    for i in range(out.size):
        has_means = (i > 0) & (lines[0, i] > 1e-290)
        out[i] = min(out[i], LARGEST_RATIO) * lines[0, i] if has_means else 0.0


@kernel
def step_portfolios(
    held: Any, chooses: bool, moves: Any, crra: float, ahead: Any, out: Array
) -> None:
    """As `invert_euler`, for one state and no debt. The return varies fastest by atom.

    If it ``chooses``, it turns the ``shares`` from guesses into the best ones.
    """
    (assets, shares), (assets_next, cons_next, top_slope) = held, ahead
    base, excess, growth, income, prob, _, discount = moves
    count, size, atoms = assets.shape[2], assets_next.shape[2], prob.shape[2]
    longest = max(count, size)
    cubics, gridpoints, segments = np.empty((longest, 4)), np.empty(size), np.empty(count, np.int32)
    lines, shocks = np.empty((7, count)), np.empty((4, atoms))
    wealth, average = np.empty(count - 1), np.empty(count - 1)
    for n in range(len(out) - 1, -1, -1):
        move, saved, chosen = n % len(prob), assets[n % len(assets), 0], shares[n, 0]
        kept = assets_next[n % len(assets_next), 0]
        for i in range(count - 1):  # A loss can take wealth below the least that is saved.
            wealth[i] = saved[i + 1] - saved[0]
        returns = _split_shocks(
            excess[move, 0], growth[move, 0], income[move, 0], prob[move, 0], shocks
        )
        for k in range(size):
            gridpoints[k] = kept[k] + cons_next[n, 0, k]
        fill_coefficients(gridpoints, kept, cons_next[n, 0], cubics)
        if top_slope[n, 0] > 0.0:
            cubics[size - 1, 1] = top_slope[n, 0]
        _average_over_incomes(
            wealth, shocks, crra, (gridpoints, cubics), average, (lines, segments)
        )
        fill_coefficients(wealth, wealth, average, cubics)
        if top_slope[n, 0] > 0.0:  # The last chord would feed its own error back through the share.
            cubics[count - 2, 1] = top_slope[n, 0]

        risk = base[move, 0], excess[move, 0, :returns], shocks[3], crra, wealth, cubics
        low, high = 2, count if chooses else 2
        for _ in range(_MOST_STEPS):
            if high <= low:
                break
            start, end = _step_shares(saved[low:high], chosen[low:high], risk, lines)
            low, high = low + start, low + end
        chosen[0] = chosen[1] = chosen[2]  # With nothing saved, any share will do.
        _invert_euler(saved, chosen, risk, lines, discount[move, 0], out[n, 0])
