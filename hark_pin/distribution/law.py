"""The stationary law of a household weighted by any power of permanent income."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from hark_pin._types import Array
from hark_pin.errors import ConvergenceError, NoSteadyStateError
from hark_pin.household.growth import Growth
from hark_pin.household.lottery import Lottery
from hark_pin.household.model import Policy

KRYLOV_VECTORS = 150
# Makes the system of a chain with no deaths regular; each solve then gains about ten digits.
_SHIFT = 1e-11


@dataclass(frozen=True, eq=False)
class Law:
    """The sum of ``p**power`` at each ``[period, state, knot]``.

    With no deaths there is no stationary level: the masses sum to one, and grow by ``radius``.
    """

    power: complex
    mass: Array
    movers: Array  # those who are not at the maximum age
    radius: float = 1.0


class Chain:
    """A household, its policy, and the lotteries that carry it from knot to knot."""

    def __init__(
        self, growth: Growth, policy: Policy, *, cubic: bool = False, tail_power: float = 1.0
    ) -> None:
        self.growth, self.household, self.policy = growth, growth.household, policy
        self.cubic, self.tail_power = cubic, tail_power
        # A life cycle uses each lottery once, and keeping them would only cost memory.
        once = (self.household.max_age or np.inf) <= self.household.periods
        self.get_lottery = self._make_lottery if once else cache(self._make_lottery)

    def _make_lottery(self, period: int | None) -> Lottery:
        """The lottery out of a period, or with ``None`` out of birth."""
        if period is None:
            birth = self.household.birth
            sources, move, arrival = (birth.assets[None], birth.exposure[None]), birth.move, 0
        else:
            sources, move = self.policy.get_sources(period), self.household.moves[period]
            arrival = (period + 1) % self.household.periods
        cash = self.policy.cash[arrival]
        lottery = Lottery.between(sources, move, cash, self.tail_power)
        return lottery.sharpen(cash, self.policy.assets[arrival]) if self.cubic else lottery

    def weigh(self, period: int, power: complex) -> tuple[Array, Array]:
        move = self.household.moves[period]
        return self.growth.weigh_states(move), self.growth.weigh_atoms(move, power)

    def place_newborns(self, power: complex) -> Array:
        """Where one unit of newborns' ``p**power`` lands."""
        birth = self.household.birth
        factor = self.growth.weigh_atoms(birth.move, power)
        mass = birth.asset_prob[None].astype(factor.dtype)
        return self.get_lottery(None).push(birth.move.mix, factor, mass)

    def solve(self, power: complex) -> Law:
        return self.solve_many([power])[0]

    def solve_many(self, powers: Sequence[complex] | Array) -> list[Law]:
        household = self.household
        if household.immortal:
            return [self._solve_without_deaths(power.real) for power in powers]
        cohorts = [self.growth.calc_newborn_mass(s) * self.place_newborns(s) for s in powers]
        if household.periods == 1 and self.get_lottery(0).is_narrow:
            return [self._solve_banded(s, cohort) for s, cohort in zip(powers, cohorts)]
        if household.max_age is not None:
            return self._follow_cohorts(powers, cohorts, household.max_age)
        laws = []
        for power, cohort in zip(powers, cohorts):
            scale = self._get_scale()
            first = solve_iteratively(lambda x, s=power: self._walk(s, x)[-1], cohort, scale)  # type: ignore[misc]
            mass = self._walk(power, first)[:-1]
            laws.append(Law(power, mass, mass))
        return laws

    def _solve_banded(self, power: complex, cohort: Array) -> Law:
        band = self.get_lottery(0).to_band(*self.weigh(0, power))
        if self.household.max_age is None:
            mass = band.factor().solve_transposed(cohort)[None]
            return Law(power, mass, mass)
        movers, oldest = band.push_repeatedly(cohort, self.household.max_age - 1)
        return Law(power, (movers + oldest)[None], movers[None])

    def _follow_cohorts(
        self, powers: Sequence[complex] | Array, cohorts: list[Array], max_age: int
    ) -> list[Law]:
        periods = self.household.periods
        movers = np.zeros((len(powers), *self.policy.cash.shape), dtype=cohorts[0].dtype)
        for age in range(max_age - 1):
            lottery = self.get_lottery(age % periods)
            for n, power in enumerate(powers):
                movers[n, age % periods] += cohorts[n]
                cohorts[n] = lottery.push(*self.weigh(age % periods, power), cohorts[n])
        masses = movers.copy()
        masses[:, (max_age - 1) % periods] += cohorts
        return [Law(*parts) for parts in zip(powers, masses, movers)]

    def _solve_without_deaths(self, power: float) -> Law:
        radius = self.growth.calc_radius(power)
        # Two starts, poor in the first state and richer in the last, meet if the law is unique.
        starts = np.zeros((2, *self.policy.cash.shape[1:]))
        starts[0, 0, 1] = starts[1, -1, starts.shape[-1] // 2] = 1.0
        if self.household.periods == 1 and self.get_lottery(0).is_narrow:
            band = self.get_lottery(0).to_band(*self.weigh(0, power)).factor(radius * (1 + _SHIFT))
            ends = [band.solve_transposed(_SHIFT * band.solve_transposed(x)) for x in starts]
            masses = [end[None] for end in ends]
        else:
            masses = [self._iterate_without_deaths(power, radius, start) for start in starts]
        mass, other = (mass / mass.sum() for mass in masses)
        if not (gap := np.abs(mass - other).sum() / 2.0) < 1e-4:
            raise NoSteadyStateError(
                "There is no unique stationary distribution: two different starts end with "
                f"{gap:.1%} of their mass in different places. With no deaths, MrkvArray must "
                "connect the states and wealth must not stay put; or set LivPrb below 1."
            )
        return Law(power, mass, mass, radius)

    def _iterate_without_deaths(self, power: float, radius: float, start: Array) -> Array:
        def cycle(mass: Array) -> Array:
            return self._walk(power, mass, radius)[-1] - start * mass.sum()

        return self._walk(power, solve_iteratively(cycle, start, self._get_scale()), radius)[:-1]

    def _walk(self, power: complex, mass: Array, radius: float = 1.0) -> Array:
        """The mass in each period of one cycle, and back in the first."""
        masses = [mass]
        for period in range(self.household.periods):
            masses.append(
                self.get_lottery(period).push(*self.weigh(period, power), masses[-1]) / radius
            )
        return np.array(masses)

    def _get_scale(self) -> Array:
        """Weights under which a small residual means a small error in mass and in wealth."""
        return np.sqrt(1.0 + np.abs(self.policy.assets[0]) / self.household.income_scale)


def solve_iteratively(
    step: Callable[[Array], Array], inflow: Array, scale: Array, guess: Array | None = None
) -> Array:
    """Solve ``x = step(x) + inflow`` for a linear ``step``, with errors weighted by ``scale``."""

    def apply(flat: Array) -> Array:
        x = flat.reshape(inflow.shape) / scale
        return ((x - step(x)) * scale).ravel()

    operator = LinearOperator((inflow.size, inflow.size), apply, dtype=inflow.dtype)
    target = (inflow * scale).ravel()
    start = None if guess is None else (guess * scale).ravel()
    flat, _ = gmres(operator, target, start, rtol=1e-12, restart=KRYLOV_VECTORS, maxiter=60)
    residual = np.linalg.norm(apply(flat) - target) / np.linalg.norm(target)
    if not residual < 1e-9:
        raise ConvergenceError(
            f"The stationary distribution was left with a relative residual of {residual:.3g}. "
            "The chain mixes too slowly for its size; use fewer grid points or states."
        )
    return flat.reshape(inflow.shape) / scale
