"""Who gains from a transition: the consumption equivalent of each cohort."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType, are_worth_threads, converge
from hark_pin.distribution.refinement import MOST_POINTS
from hark_pin.dynamics.path import value_immortals, value_path, value_rest, value_survivors
from hark_pin.dynamics.steps import Timeline
from hark_pin.economy.transition.start import Origin
from hark_pin.errors import InfiniteMomentWarning, InvalidInputError, _warn
from hark_pin.households.model import Household
from hark_pin.households.utility import LifeSum, Prospects, Utility
from hark_pin.statistics import welfare

_LEAST_GAIN = 1e-2  # Errors in smaller gains are judged against this.
_BY_TYPE = "Ask for one type at a time, with type=."


@dataclass(frozen=True, eq=False)
class LivedPath:
    """What a path has households live through. The lists are by type."""

    members: Sequence[SolvedType]  # of the equilibrium that it ends in
    wage: float  # that equilibrium's, which is the households' unit
    steady: Sequence[Household]
    dated: Sequence[Sequence[Household]]
    origins: Sequence[Origin]

    def calc_gains(self, chosen: Sequence[SolvedType], births: Array, utility: Utility) -> Array:
        """For some of the members, on any grids, and for those born at some dates."""
        old = new = LifeSum(0.0, 0.0)
        positions = [member.position for member in self.members]
        places = [positions.index(member.position) for member in chosen]
        for origin in self.origins:
            sources = [origin.regrid(n, x, self.members[n]) for n, x in zip(places, chosen)]
            shares = welfare.share_births(sources)
            for n, member, source, share in zip(places, chosen, sources, shares):
                lives = self._value_type(n, member, origin, Timeline(source), births, utility)
                old, new = (x.add(y, origin.share * share) for x, y in zip((old, new), lives))
        return utility.calc_gain(old, new)

    def _value_type(
        self,
        place: int,
        member: SolvedType,
        origin: Origin,
        before: Timeline,
        births: Array,
        utility: Utility,
    ) -> tuple[LifeSum, LifeSum]:
        """By cohort, without the path and with it."""

        def list_cohorts(alive: Prospects, newborns: list[LifeSum]) -> LifeSum:
            if before.household.immortal:
                cohorts = [value_immortals(before, alive)]
            else:
                cohorts = value_survivors(before, alive, -births[0]) + newborns[: births[-1] + 1]
            return LifeSum(*np.array(cohorts).T)

        alive, newborn = value_rest(before)
        old = list_cohorts(alive, [newborn] * births.size)
        after = Timeline(member, self.steady[place])
        start = before.resting.scale_assets(origin.calc_scale(self.wage))
        new = list_cohorts(*value_path(after, self.dated[place], start))
        trends = after.household.cohort_growth / before.household.cohort_growth
        return (
            utility.scale(old, origin.wage),
            utility.scale(new, self.wage * trends ** births.clip(0)),
        )

    def changes_patience(self) -> bool:
        for origin in self.origins:
            for member, dated in zip(origin.members, self.dated):
                old = member.refinement.household
                if not all(
                    np.array_equal(old.beliefs.stack.discount, x.beliefs.stack.discount)
                    and (old.crra, old.bequest.factor) == (x.crra, x.bequest.factor)
                    for x in dated
                ):
                    return True
        return False


@dataclass(frozen=True, eq=False)
class CohortGains:
    """The gains are a sum of multiples of some courses' own, so that they can be first-order."""

    terms: Sequence[tuple[float, LivedPath]]
    horizon: int
    progress: bool

    def __call__(self, types: Array | None) -> pd.Series:
        lived = self.terms[0][1]
        members = [x for x in lived.members if types is None or x.position in types]
        if not members:
            raise InvalidInputError(f"No household is of type {types}; the first type is 0.")
        positions = [x.position for x in members]
        earlier = [x for origin in lived.origins for x in origin.members if x.position in positions]
        utility = welfare.read_common_utility([*members, *earlier], _BY_TYPE)
        welfare.require_lifetimes(members)
        if lived.changes_patience():
            welfare.refuse_other_lives()
        births = self._list_births(members)

        def calc_gains(grids: Sequence[SolvedType]) -> Array:
            return np.sum([x * y.calc_gains(grids, births, utility) for x, y in self.terms], axis=0)

        with show_progress("Adding up lives", self.progress):
            found = converge(
                members,
                "A cohort's gain",
                calc_gains,
                _measure_gap,
                MOST_POINTS,
                on_threads=are_worth_threads(members),
            )
        gains = pd.Series(found.value, pd.Index(births, name="born"), name="gain")
        gains.attrs["error"] = float(found.error * _measure_size(found.value))
        if (starving := gains.index[(gains == -1.0) | ~np.isfinite(gains)]).size:
            _warn(
                f"Some of those born at {starving.tolist()!s:.60} have nothing to consume at some "
                "date, so their cohort's utility is minus infinity. Leave them an income, or phase "
                "the change in.",
                InfiniteMomentWarning,
            )
        return gains

    def _list_births(self, members: Sequence[SolvedType]) -> Array:
        lives = [member.refinement.household for member in members]
        if all(x.immortal for x in lives):
            return np.array([-1])
        if any(x.immortal for x in lives):
            raise InvalidInputError(f"Some types never die, so they have no cohorts. {_BY_TYPE}")
        oldest = max(x.max_age - 1 if x.max_age else self.horizon for x in lives)
        return np.arange(-oldest, self.horizon)


def _measure_size(gains: Array) -> float:
    return max(float(np.abs(gains[np.isfinite(gains)]).max(initial=0.0)), _LEAST_GAIN)


def _measure_gap(fine: Array, rough: Array) -> float:
    gaps = np.abs(fine - rough)
    return float(gaps[np.isfinite(gaps)].max(initial=0.0)) / _measure_size(fine)
