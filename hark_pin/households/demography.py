"""Moments that need no grid: how the mass of ``p**power * a**degree`` grows and settles."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

from hark_pin._caching import cached_property
from hark_pin._types import Array
from hark_pin.errors import NoSteadyStateError
from hark_pin.households.model import Household
from hark_pin.households.moves import Move

# A factor this close to one is taken to be one: rounding must not make a moment finite.
KNIFE_EDGE = 1e-11
_LARGEST_TAIL_INDEX = 256.0
Matrices = list[Array] | Array  # one for each period


def calc_cycle_radius(matrices: Matrices) -> float:
    """The growth factor per period of a product of non-negative matrices."""
    if matrices[0].size == 1 == len(matrices):
        return float(matrices[0].item())
    if len(matrices) == 1:
        # If the rows have one sum, that is the radius; most chains are such, and eig is slow.
        sums = matrices[0].sum(axis=1).tolist()
        if max(sums) - min(sums) <= 1e-15 * max(sums) and matrices[0].min() >= 0.0:
            return max(sums)
    product, log_scale = np.eye(len(matrices[0])), 0.0
    for matrix in matrices:
        product = product @ matrix
        size = product.max()
        if not 0.0 < size < math.inf:
            return float(size) if size == 0.0 else math.inf
        product, log_scale = product / size, log_scale + math.log(size)
    radius = 1.0 if product.size == 1 else np.abs(np.linalg.eigvals(product)).max()
    return math.exp(log_scale / len(matrices)) * float(radius) ** (1.0 / len(matrices))


def solve_backward(matrices: Matrices, flows: Array) -> Array:
    """Solve ``x[t] = flows[t] + matrices[t] @ x[t + 1]`` around a cycle."""
    identity = np.eye(len(matrices[0]))
    cycle, first = identity, np.zeros(len(identity))
    for matrix, flow in zip(matrices[::-1], flows[::-1]):
        cycle, first = matrix @ cycle, flow + matrix @ first
    values = [np.linalg.solve(identity - cycle, first)]
    for matrix, flow in zip(matrices[::-1], flows[::-1]):
        values.append(flow + matrix @ values[-1])
    return np.array(values[:0:-1])


class Demography:
    """The chain over periods and states, with households weighted by powers of their income.

    Incomes are measured against ``trend``: the growth of the newborns' income, or, when nobody
    is born, of the households' own mean income.

    ``top_mpc[period, state]`` is the propensity to consume of the very rich, which sets how fast
    their assets grow. It is needed only for a ``degree`` other than zero.
    """

    def __init__(self, household: Household, top_mpc: Array | None = None) -> None:
        self.household = household
        self.top_mpc = top_mpc
        self.trend = household.cohort_growth
        self._radii: dict[tuple[float, float, bool], float] = {}
        # These two hold at any prices.
        self._income_radii: dict[tuple[float, float, bool], float] = {}
        self._cohorts: dict[complex, tuple[Array, Array]] = {}
        if household.immortal:
            self.trend *= calc_cycle_radius(self.calc_matrices(1.0))

    def reprice(self, household: Household, top_mpc: Array) -> Demography:
        """For the same lives at other prices or patience, which leave incomes as they are."""
        twin = object.__new__(Demography)
        vars(twin).update(vars(self), household=household, top_mpc=top_mpc, _radii={})
        return twin

    def weigh_states(self, move: Move) -> Array:
        """The share of a head that goes from each state to each other."""
        return move.survival[..., None] * move.markov / self.household.population_growth

    def weigh_atoms(self, move: Move, power: complex | Array) -> Array:
        """Probabilities under the measure that weights households by ``p**power``."""
        return move.prob * (move.growth / self.trend) ** power

    def calc_asset_growth(self) -> Array:
        """Growth of the normalised assets of the very rich, as ``[period, to, atom]``."""
        assert self.top_mpc is not None
        stack, mpc = self.household.moves.stack, self.top_mpc[: self.household.periods]
        saved = 1.0 - (mpc if len(mpc) == 1 else np.roll(mpc, -1, axis=0))
        return (
            saved[..., None] * stack.calc_returns(self.household.rich_excess_share) / stack.growth
        )

    def calc_matrices(self, power: complex, degree: float = 0.0, deaths: bool = True) -> Array:
        """As ``[period, from, to]``."""
        if (rates := self.household.rates) is not None:
            top_mpc = 0.0 if self.top_mpc is None else self.top_mpc.flat[0]
            return rates.calc_matrix(power, degree, top_mpc, deaths)[None]
        stack = self.household.moves.stack
        atoms = self.weigh_atoms(stack, power)
        if degree != 0.0:
            with np.errstate(over="ignore", divide="ignore"):
                atoms *= np.where(stack.prob > 0.0, self.calc_asset_growth() ** degree, 0.0)
        return (self.weigh_states(stack) if deaths else stack.markov) * atoms.sum(axis=2)[:, None]

    def calc_radius(self, power: float, degree: float = 0.0, deaths: bool = True) -> float:
        """The factor by which a cohort's sum of ``p**power * a**degree`` grows each period."""
        known = self._radii if degree else self._income_radii
        if (key := (power, degree, deaths)) not in known:
            known[key] = calc_cycle_radius(self.calc_matrices(*key))
        return known[key]

    def calc_factor(self, power: float, degree: float = 0.0) -> float:
        """A number below one exactly when the ``p**power``-weighted ``a**degree`` is finite."""
        if self.household.max_age is not None:
            return 0.0
        if not self.household.immortal:
            return max(self.calc_radius(power, degree), self.calc_radius(power))
        if degree == 0.0:
            return 0.0
        return self.calc_radius(power, degree) / self.calc_radius(power)

    def is_finite(self, power: float, degree: float = 0.0) -> bool:
        return self.calc_factor(power, degree) < 1.0 - KNIFE_EDGE

    def calc_drift(self, power: float) -> float:
        """The mean growth of the log assets of rich survivors, weighted by ``p**power``."""
        step = 1e-4
        above, below = (self.calc_radius(power, degree, False) for degree in (step, -step))
        return math.log(above / below) / (2 * step) if above > 0.0 else -math.inf

    def calc_tail_index(self, power: float, power_step: float, degree_step: float) -> float:
        """The least ``z`` at which ``p**(power + z * power_step) * a**(z * degree_step)`` diverges.

        Zero means that the weighted distribution does not exist, and infinity that its tail is
        thin.
        """

        def gap(z: float) -> float:
            factor = self.calc_factor(power + z * power_step, z * degree_step)
            return math.log(min(max(factor, 1e-300), 1e300))

        low, high = 1e-3, 2.0
        if gap(low) >= -KNIFE_EDGE * low:
            return 0.0
        while gap(high) < 0.0:
            low, high = high, 2.0 * high
            if high > _LARGEST_TAIL_INDEX:
                return math.inf
        return float(brentq(gap, low, high, xtol=1e-7))

    def require_finite(self, degree: float = 1.0) -> None:
        """Refuse a household whose mean income, or mean assets, is infinite."""
        if self.household.rates is not None and not self.is_finite(1.0, degree):
            rate = (self.calc_factor(1.0, degree) - 1.0) / self.household.rates.instant
            cause, fix = ("assets", "Raise DiscRte or lower IntRte")
            if not self.is_finite(1.0):
                cause, fix = "permanent income", "Make DeathRte exceed PermGroRte"
            raise NoSteadyStateError(
                f"The mean of {cause} is infinite: net of deaths, its top grows at the rate "
                f"{rate:.4g}, which must be negative. {fix}."
            )
        if not self.is_finite(0.0):
            raise NoSteadyStateError(
                "The population has no stationary age structure: a cohort's share of it is "
                f"multiplied by {self.calc_factor(0.0):.6g} each period. Lower LivPrb in every "
                "state, raise PopGroFac, or set T_age."
            )
        if not self.is_finite(1.0):
            raise NoSteadyStateError(
                "Mean permanent income is infinite: LivPrb * PermGroFac / PermGroFacAgg is "
                f"{self.calc_factor(1.0):.6g} and must be below 1. Lower PermGroFac or LivPrb, "
                "raise PermGroFacAgg, or set T_age."
            )
        if not self.is_finite(1.0, degree):
            raise NoSteadyStateError(
                "Mean assets are infinite: net of deaths and the trend, the wealth of the rich is "
                f"multiplied by {self.calc_factor(1.0, degree):.6g} each period, which must be "
                "below 1. Lower DiscFac or Rfree."
            )

    @cached_property
    def birth_rate(self) -> float:
        """Newborns' share of the population."""
        if self.household.immortal:
            return 0.0
        return float(1.0 / self._follow_cohort(0.0)[0].sum())

    def calc_newborn_mass(self, power: complex | Array) -> Any:
        """The newborns' sum of ``p**power`` before their first move."""
        return self.birth_rate * self.household.birth.calc_income_moment(power)

    def calc_level(self, power: float) -> float:
        """What turns a distribution's mass into levels; it is one unless nobody dies."""
        if self.household.immortal:
            return float(self.household.birth.calc_income_moment(power).real)
        return 1.0

    def step_heads(
        self, dated: Household, heads: Array, births: float | None
    ) -> tuple[Array, float]:
        """The next date's heads by ``[age, state]``, and its births; by default, its deaths."""
        stack = dated.moves.stack
        chances = self.weigh_states(stack)[: len(heads)]
        deaths = 1.0 - stack.survival[: len(heads)] / dated.population_growth
        moved, dying = (heads[:, None] @ chances)[:, 0], (heads * deaths).sum(axis=1)
        if self.household.max_age is not None:
            dying[-1], moved[-1] = heads[-1].sum(), 0.0
            moved = np.roll(moved, 1, axis=0)
        births = float(dying.sum()) if births is None else births
        moved[0] += births * dated.birth.move.markov[0]
        return moved, births

    def calc_masses(self, power: complex) -> tuple[Array, Array]:
        """The stationary sum of ``p**power`` by ``[period, state]``, and the part not at max age.

        With no deaths the level is not stationary, and the masses sum to one.
        """
        if not self.household.immortal:
            masses, movers = self._follow_cohort(power)
            newborns = self.calc_newborn_mass(power)
            return newborns * masses, newborns * movers
        matrices = self.calc_matrices(power) / self.calc_radius(power.real)
        values, vectors = np.linalg.eig(_multiply(matrices).T)
        masses = _walk(np.abs(vectors[:, values.real.argmax()]), matrices)
        return masses / masses.sum(), masses / masses.sum()

    def calc_income_moment(self, power: float) -> float:
        """The mean of ``p**power``."""
        if not self.household.immortal:
            return float(self.calc_masses(power)[0].sum()) if self.is_finite(power) else math.inf
        radius = self.calc_radius(power)
        if abs(radius - 1.0) > KNIFE_EDGE:
            return math.inf if radius > 1.0 else 0.0
        return float(self.household.birth.calc_income_moment(power).real)

    def calc_mean_earnings(self, of_retired: bool = False) -> float:
        """The mean of ``p * theta``, or the retired's part of it, per unit of mean ``p``."""
        masses, movers = self.calc_masses(1.0)
        birth, stack = self.household.birth.move, self.household.moves.stack
        born = self.calc_newborn_mass(1.0) * birth.markov[0]
        arriving = (movers[:, None] @ self.weigh_states(stack))[:, 0]
        if of_retired:
            born, arriving = 0.0 * born, arriving * stack.retired[:, None]
        earned = np.vdot(born, self.calc_pay(birth)) + np.vdot(arriving, self.calc_pay(stack))
        return float(earned / masses.sum())

    def calc_withheld(self, dated: Household, earned: float) -> float:
        """What the households' own tax took from their pay, given all that it left."""
        if dated.own_tax and not dated.birth.draws_pay:
            born = self.calc_newborn_mass(1.0).real * dated.birth.move.markov[0]
            earned -= float(born @ self.calc_pay(dated.birth.move))
        return earned * dated.own_tax / (1.0 - dated.own_tax)

    def calc_splurge(self) -> float:
        """What is spent at once, per unit of mean ``p``."""
        return self.household.splurge and self.household.splurge * self.calc_mean_earnings()

    def calc_pay(self, move: Move) -> Array:
        """Earnings in each state that is entered, per unit of income before the move."""
        kept = (self.weigh_atoms(move, 1.0) * move.income).sum(axis=-1)
        return kept / (1.0 - self.household.splurge)

    def _follow_cohort(self, power: complex) -> tuple[Array, Array]:
        if power not in self._cohorts:
            self._cohorts[power] = self._add_up_cohort(power)
        return self._cohorts[power]

    def _add_up_cohort(self, power: complex) -> tuple[Array, Array]:
        household, matrices = self.household, self.calc_matrices(power)
        birth = household.birth.move
        cohort = birth.markov[0] * self.weigh_atoms(birth, power).sum(axis=1)
        if household.max_age is None:
            cycle = _multiply(matrices)
            masses = _walk(np.linalg.solve(np.eye(len(cycle)) - cycle.T, cohort), matrices)
            return masses, masses
        movers = np.zeros((household.periods, household.states), dtype=cohort.dtype)
        if household.states == 1 and household.max_age <= household.periods:
            masses, oldest = np.zeros_like(movers), household.max_age - 1
            masses[: oldest + 1, 0] = np.append(cohort, matrices[:oldest]).cumprod()
            movers[:oldest] = masses[:oldest]
            return masses, movers
        for age in range(household.max_age - 1):
            movers[age % household.periods] += cohort
            cohort = cohort @ matrices[age % household.periods]
        masses = movers.copy()
        masses[(household.max_age - 1) % household.periods] += cohort
        return masses, movers


def _multiply(matrices: Matrices) -> Array:
    return matrices[0] if len(matrices) == 1 else np.linalg.multi_dot(list(matrices))


def _walk(mass: Array, matrices: Matrices) -> Array:
    masses = [mass]
    for matrix in matrices[:-1]:
        masses.append(masses[-1] @ matrix)
    return np.array(masses)
