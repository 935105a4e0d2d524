"""The choice of a risky share between zero and one.

The return is independent of income. So the marginal value of wealth with its return is averaged
over incomes once, on a grid, and the search for each share sums over the returns alone. It is kept
as the consumption that has that marginal utility, which is nearly linear in wealth.
"""

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import fill_basis, fill_coefficients, find_segment
from hark_pin.kernels.euler import consume
from hark_pin.kernels.jit import helper, kernel
from hark_pin.kernels.powers import raise_to_minus

# Steps converge quadratically, so a last one of this size leaves only rounding.
_LAST_STEP, _MOST_STEPS = 1e-7, 100


@helper
def _count_returns(excess: Array) -> int:
    """Each income's atoms list the same returns, in rising order."""
    count = 1
    while count < excess.size and excess[count] > excess[count - 1]:
        count += 1
    return count


@helper
def _average_over_incomes(
    wealth: Array,
    growth: Array,
    income: Array,
    prob: Array,
    crra: float,
    knots: Array,
    cubics: Array,
    out: Array,
    lines: Array,
    segments: Array,
) -> None:
    cash, cons, distance, unit = lines[0], lines[1], lines[2], lines[3]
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
        consume(cash, knots[0], knots, cubics, cons, distance, segments)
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
def _step_shares(
    assets: Array,
    safe: float,
    excess: Array,
    prob: Array,
    crra: float,
    wealth: Array,
    cubics: Array,
    shares: Array,
    lines: Array,
) -> tuple[int, int]:
    """One step of Newton's on the log of gains over losses; the stretch that still moves."""
    count = assets.size
    unit, marginal, decay = lines[0, :count], lines[1, :count], lines[2, :count]
    for row in range(3, 7):  # Losses and their slope, then gains and theirs.
        for i in range(count):
            lines[row, i] = 0.0
    for atom in range(excess.size):
        at, premium = np.uintp(0), excess[atom]
        for i in range(count):
            brought = (safe + shares[i] * premium) * assets[i]
            at = find_segment(wealth, brought, at)
            t, terms = brought - wealth[at], cubics[at]
            cons = max(terms[0] + t * (terms[1] + t * (terms[2] + t * terms[3])), 1e-300)
            slope = max(terms[1] + t * (2.0 * terms[2] + 3.0 * t * terms[3]), 0.0)
            unit[i] = cons if atom == 0 else unit[i]
            marginal[i], decay[i] = cons / unit[i], crra * slope * assets[i] / cons
        raise_to_minus(marginal, crra)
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


@kernel
def choose_shares(
    assets: Array,
    wealth: Array,
    safe: float,
    excess: Array,
    growth: Array,
    income: Array,
    prob: Array,
    crra: float,
    assets_next: Array,
    cons_next: Array,
    top_slope: float,
    shares: Array,
) -> None:
    """Turn guesses at the ``shares`` into the best ones for some rising ``assets``.

    The shocks are by atom, with the return varying fastest. ``wealth`` is the grid to average on.
    """
    returns = _count_returns(excess)
    incomes = -(-prob.size // returns)
    by_income, by_return = np.zeros((3, incomes)), np.zeros(returns)
    for atom in range(prob.size):
        by_income[0, atom // returns], by_income[1, atom // returns] = growth[atom], income[atom]
        by_income[2, atom // returns] += prob[atom]
        by_return[atom % returns] += prob[atom]

    size, count = max(assets_next.size, wealth.size), wealth.size
    first, basis, cubics = np.empty(size, np.int32), np.empty((size, 4, 4)), np.empty((size, 4))
    knots, average = np.empty(assets_next.size), np.empty(count)
    for k in range(knots.size):
        knots[k] = assets_next[k] + cons_next[k]
    fill_basis(knots, assets_next, first, basis)
    fill_coefficients(first, basis, cons_next, cubics)
    cubics[knots.size - 1, 1] = top_slope
    room = np.empty((4, count)), np.empty(count, np.int32)
    shocks = by_income[0], by_income[1], by_income[2]
    _average_over_incomes(wealth, *shocks, crra, knots, cubics, average, *room)
    fill_basis(wealth, wealth, first, basis)
    fill_coefficients(first, basis, average, cubics)

    # With nothing saved any share will do, and that of the least saving is given.
    saver = 0
    while saver < assets.size - 1 and assets[saver] <= 0.0:
        saver += 1
    low, high, lines = saver, assets.size, np.empty((7, assets.size))
    for _ in range(_MOST_STEPS):
        risk = safe, excess[:returns], by_return, crra
        start, end = _step_shares(assets[low:high], *risk, wealth, cubics, shares[low:high], lines)
        if end == 0:
            break
        low, high = low + start, low + end
    for i in range(saver):
        shares[i] = shares[saver]
