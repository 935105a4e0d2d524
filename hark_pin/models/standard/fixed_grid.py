"""Explicit transition matrices on a grid of cash that the user chose."""

from __future__ import annotations

import math
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from hark_pin._checks import as_number, as_probabilities, require_memory
from hark_pin._threads import with_one_blas_thread
from hark_pin._types import Array
from hark_pin.distribution.accuracy import MOST_AT_TOP, check_income_grid
from hark_pin.distribution.cross_section import DistributionSolver
from hark_pin.errors import NoSteadyStateError, _warn
from hark_pin.households.demography import Demography
from hark_pin.households.limits import calc_top_mpcs
from hark_pin.households.model import Household, Policy
from hark_pin.models.standard import joint
from hark_pin.models.standard.budget import BudgetBehaviour

_FEWEST_FOR_THREADS = 2000  # states


def choose_cash(household: Household, count: int) -> Array:
    """Distances from the limit, for a chain of probabilities: close where most households are."""
    top_mpc, income = calc_top_mpcs(household), household.income_scale
    ageless = replace(household, max_age=None) if (household.max_age or 0) > 100 else household
    index = Demography(ageless, top_mpc[: household.periods]).calc_tail_index(1.0, 0.0, 1.0)
    # The Pareto tail leaves a hundred-thousandth of wealth above the top.
    top = income * min(max(30.0 * 1e5 ** (1.0 / max(index - 1.0, 0.1)), 1e3), 1e7)
    # Points are even up to the pivot, and then geometric; the last few cover much of the reach.
    pivot = income * float(np.clip(0.018 / (top_mpc.min() + 1e-9), 0.3, 2.0))
    reach, even = math.log1p(top / pivot), np.linspace(0.0, 1.0, count)
    bulk, graded = min(3.1 + 0.26 * reach, reach), even**2 * 1.1 / (even + 0.1)
    return pivot * np.expm1(bulk * graded + (reach - bulk) * even**10)


def choose_incomes(household: Household, count: int, reach: float | None) -> Array:
    demography, move = Demography(household), household.moves[0]
    horizon = household.periods if household.cycles else None
    if horizon is None:
        demography.require_finite(degree=0.0)
    if horizon is not None and not household.immortal and demography.is_finite(1.0):
        horizon = household.max_age  # The periods are dates, and the population may be old.
    grid = joint.choose_income_grid(demography, count, horizon)
    if reach is None or grid.size < count:
        return grid
    life = min(1.0 / max(1.0 - move.survival.item(), 1e-300), horizon or math.inf)
    spread = math.sqrt(life * np.cov(np.log(move.growth), aweights=move.prob[0], ddof=0))
    reach = as_number("max_p_fac", reach, 0.0, exclusive=True)
    return np.exp(np.linspace(-1.0, 1.0, count) * max(reach * spread, 0.1))


def build_matrices(household: Household, policy: Policy, incomes: Any) -> list[Any]:
    """A matrix for each period: joint with ``incomes``, and income-weighted with ``None``."""
    demography = Demography(household)
    if household.cycles == 0:
        Demography(household, _get_top_mpcs(household, policy)).require_finite()
    chain = BudgetBehaviour(demography, policy, probabilities=True).for_degree(0.0)
    if incomes is None:
        return _build_neutral(chain)
    grids = incomes + incomes[-1:] if household.cycles else [incomes, incomes]
    matrices = [
        joint.build_joint_matrix(
            demography,
            move,
            chain.get_lottery(t),
            chain.get_lottery(None),
            (grids[t], grids[t + 1]),
        )
        for t, move in enumerate(household.moves)
    ]
    if household.cycles == 0 and household.max_age is not None:
        return [joint.end_lives(matrices[0], household.max_age)]
    return matrices


def _get_top_mpcs(household: Household, policy: Policy) -> Array:
    return calc_top_mpcs(household) if policy.solves_euler else policy.top_mpc


def _build_neutral(chain: BudgetBehaviour) -> list[Array]:
    household = chain.household
    newborns = chain.place_newborns(1.0)[0] * household.birth.calc_income_moment(1.0).real
    if household.cycles == 0:
        markov, factor = chain.weigh(0, 1.0)
        survivors = chain.get_lottery(0).to_sparse(markov * factor).toarray()
        if household.max_age is not None:
            # Age is not in the state, so each point loses the share of its mass that is too old.
            dist = DistributionSolver(chain, 0.0).solve(1.0)
            survivors *= np.divide(
                dist.movers, dist.mass, out=np.zeros(dist.mass.shape), where=dist.mass > 0.0
            )[0]
        deaths = 0.0 if household.immortal else 1.0 - survivors.sum(axis=0)
        return [survivors + newborns[:, None] / newborns.sum() * deaths]
    # Periods are dates. Mean income starts at the first date's stationary level, if it has one.
    matrices, income = [], None
    for period in range(household.periods):
        markov, factor = chain.weigh(period, 1.0)
        births, kept = 1.0 - markov.item(), markov.item() * factor.sum()
        if income is None:
            income = newborns.sum() * (
                births / (1.0 - kept) if births > 0.0 and kept < 1.0 else 1.0
            )
        survivors = chain.get_lottery(period).to_sparse(income * markov * factor).toarray()
        income = kept * income + births * newborns.sum()
        matrices.append((survivors + births * newborns[:, None]) / income)
    return matrices


def solve_matrix(matrix: Any, incomes: Array) -> Array:
    """The one distribution that a column-stochastic matrix leaves as it is."""
    if isinstance(matrix, joint.JointMatrix) and matrix.deaths.max() > 0.0 and not matrix.is_edited:
        return joint.solve_joint(matrix, np.asarray(incomes, dtype=float))
    size = len(matrix)
    require_memory(
        8.0 * size**2, f"Solving a dense {size:,} by {size:,} matrix", "use fewer points"
    )
    # One copy is checked, turned into the system and factored, all in place.
    system = np.array(np.asarray(matrix), dtype=float, order="F")
    system.clip(min=0.0, out=system)
    for columns in np.array_split(system, min(size, 32), axis=1):
        columns[:] = as_probabilities("the columns of the transition matrix", columns.T).T
    closed = _count_closed_sets(system)
    if closed > 1:
        raise NoSteadyStateError(
            f"There is no unique stationary distribution: the chain has {closed} sets of states "
            "that it never leaves. Add income risk or deaths, or refine the grid."
        )
    system *= -1.0
    system += 1.0 / size
    system[np.diag_indices(size)] += 1.0
    with with_one_blas_thread() if size < _FEWEST_FOR_THREADS else nullcontext():
        factors = lu_factor(system, overwrite_a=True, check_finite=False)
    mass = lu_solve(factors, np.full(size, 1.0 / size), check_finite=False).clip(min=0.0)
    return mass / mass.sum()


def _count_closed_sets(matrix: Array) -> int:
    """The sets of states that a chain, to (row) from (column), never leaves."""
    links, unplaced, count = matrix > 0.0, np.ones(len(matrix), dtype=bool), 0

    def spread(links: Array, state: int) -> Array:
        reached = newest = np.arange(len(links)) == state
        while newest.any():
            newest = links[:, newest].any(axis=1) & ~reached
            reached = reached | newest
        return reached

    while unplaced.any():
        # Walk on to a state that everything after it leads back to, and drop all that lead there.
        state = int(unplaced.argmax())
        while (onward := spread(links, state) & ~(back := spread(links.T, state))).any():
            state = int(np.flatnonzero(onward)[onward.sum() // 2])
        unplaced, count = unplaced & ~back, count + 1
    return count


def check_grids(household: Household, policy: Policy, mass: Array, incomes: Array | None) -> None:
    """Warn if the stationary ``mass[cash, income]`` presses against an end of its grids."""
    weights = mass[:, 0] if incomes is None else mass @ incomes
    if incomes is not None:
        check_income_grid(weights.sum(), Demography(household).calc_income_moment(1.0))
    assets, cash, move = policy.assets[0, 0], policy.cash[0, 0], household.moves[0]
    held = weights * np.abs(assets)
    share = held[(cash == cash[-1]) | (assets > policy.solved_up_to)].sum() / (held.sum() or 1.0)
    if share > MOST_AT_TOP:
        _warn(
            f"{share:.2%} of wealth lies at the top of dist_mGrid (m = {cash[-1]:g}) or beyond the "
            "solver's grid, so erg_dstn misstates assets. Raise mMax, and raise aXtraMax or use "
            "solve(compiled=True)."
        )
    lacking = np.maximum(cash[0] - move.calc_cash(assets, 0.0 * assets, 0), 0.0)
    lifted = move.prob[0] @ lacking @ weights
    if lifted > MOST_AT_TOP * household.income_scale * weights.sum():
        _warn(
            f"Households fall below the bottom of dist_mGrid (m = {cash[0]:g}), which hands them "
            f"{lifted / weights.sum():.3g} of permanent income a period. Lower mMin."
        )
