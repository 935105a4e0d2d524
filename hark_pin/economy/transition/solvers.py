"""A market's path for so many dates, on any grids: the whole of it, or its first-order part."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType
from hark_pin.dynamics.steps import pad_path
from hark_pin.economy.interface import HouseholdPaths
from hark_pin.economy.transition.clearing import MarketPath, Scenario, TrialPath
from hark_pin.economy.transition.linear import Grounds, LinearHouseholds
from hark_pin.economy.transition.responses import SolvedMarket
from hark_pin.economy.transition.start import make_start
from hark_pin.economy.transition.welfare import LivedPath
from hark_pin.numerics.iteration import Broyden

_TOLERANCE = 1e-9
_LOOSE_TOLERANCE = 1e-7  # for solvers that stop at a tolerance of their own
# The shares of the first gaps that may be left: on coarse grids, between two grids, and in a linear
# response.
_ROUGHLY, _IN_COMPARISON, _IN_LINEAR = 1e-5, 1e-2, 1e-8
Series = dict[str, Array]
LivedPaths = list[tuple[float, LivedPath]]  # what the households live through is a sum of multiples


class PathSolver(ABC):
    iterations = 1

    def __init__(self, market: SolvedMarket, scenario: Scenario, grounds: Grounds) -> None:
        self.market, self.scenario, self.grounds = market, scenario, grounds
        is_exact = all(member.refinement.source.is_compiled for member in market.members)
        self.tolerance = _TOLERANCE if is_exact else _LOOSE_TOLERANCE
        self._known: dict[object, tuple[Series, TrialPath]] = {}

    def solve(self, members: Sequence[SolvedType]) -> Series:
        """Closely enough to compare grids."""
        return self._get(members)[0]

    @abstractmethod
    def finish(self, members: Sequence[SolvedType]) -> tuple[Series, LivedPaths]:
        """On the grids that are fine enough."""

    @abstractmethod
    def _estimate(self, members: Sequence[SolvedType]) -> tuple[Series, TrialPath]: ...

    def _get(self, members: Sequence[SolvedType]) -> tuple[Series, TrialPath]:
        if (key := _name_grids(members)) not in self._known:
            self._known[key] = self._estimate(members)
        return self._known[key]

    def _is_ground(self, members: Sequence[SolvedType]) -> bool:
        return _name_grids(members) == _name_grids(self.grounds.members)


def _name_grids(members: Sequence[SolvedType]) -> object:
    return tuple((member.refinement, member.count) for member in members)


class NonlinearSolver(PathSolver):
    """It clears the market on the grounds. On other grids one path shows what they change."""

    def __init__(
        self, solved: SolvedMarket, ending: SolvedMarket, scenario: Scenario, grounds: Grounds
    ) -> None:
        super().__init__(ending, scenario, grounds)
        self.solved, self.path = solved, MarketPath(ending, scenario)
        self._begin(grounds.members)
        first = self.path.follow(ending.economy.make_unknowns(self.path.ends))
        tolerance = max(self.tolerance, _ROUGHLY * np.abs(self.path.measure(first)).max())
        self.search = Broyden(grounds.invert)
        self.rough, steps = self.path.solve(first, self.search, tolerance)
        self.iterations += steps

    def _begin(self, members: Sequence[SolvedType]) -> None:
        start = make_start(self.solved, self.market, members, self.scenario.initial)
        self.path.begin(members, start)

    def _estimate(self, members: Sequence[SolvedType]) -> tuple[Series, TrialPath]:
        self._begin(members)
        tried = self.rough if self._is_ground(members) else self.path.follow(self.rough.unknowns)
        cleared = self.path.correct(tried, self.grounds.households, self.grounds, _IN_COMPARISON)
        return self.path.tabulate(cleared), tried

    def finish(self, members: Sequence[SolvedType]) -> tuple[Series, LivedPaths]:
        tried = self._get(members)[1]
        self._begin(members)
        outcome, steps = self.path.solve(tried, self.search.restart(), self.tolerance)
        self.iterations += steps
        return self.path.tabulate(outcome), [(1.0, self.path.make_lived_path(outcome.unknowns))]


class LinearSolver(PathSolver):
    """The response to a tiny multiple of the news, scaled back up.

    Households respond to prices by their Jacobians. They are followed only for other news.
    """

    def __init__(self, solved: SolvedMarket, scenario: Scenario, grounds: Grounds) -> None:
        super().__init__(solved, scenario, grounds)
        # A lasting change is one that ends well after the last date reported.
        dates = scenario.horizon * (2 if scenario.lasting else 1)
        paths = {shock: pad_path(path, dates) for shock, path in scenario.paths.items()}
        for shock, change in scenario.lasting.items():
            paths[shock] = paths.get(shock, 0.0) + np.multiply.outer(np.ones(dates), change)
        has_start = scenario.initial is not None or scenario.moved is not None
        largest = max([1e-2 if has_start else 1e-12, *(np.abs(x).max() for x in paths.values())])
        size = self.size = max(x.step for x in solved.shifters) / largest
        moved = scenario.moved
        shares = None if moved is None else size * moved + (1.0 - size) * np.eye(len(moved))
        tiny = Scenario({shock: size * x for shock, x in paths.items()}, {}, None, dates, shares)
        self.still = MarketPath(solved, Scenario({}, {}, None, dates))
        self.moving = MarketPath(solved, tiny)
        self._begin(grounds.members)
        self.resting = solved.economy.make_unknowns(self.still.ends)
        starts_pension = not solved.prices.pension and np.any(
            self.moving.calc_prices(self.resting).pension
        )
        self._has_other_news = has_start or self.moving.has_household_news or starts_pension

    def _begin(self, members: Sequence[SolvedType]) -> None:
        solved = self.market
        start = resting = make_start(solved, solved, members, None)
        if (initial := self.scenario.initial) is not None:
            start = resting.blend(make_start(solved, solved, members, initial), self.size)
        self.still.begin(members, resting)
        self.moving.begin(members, start)

    def _estimate(self, members: Sequence[SolvedType]) -> tuple[Series, TrialPath]:
        still, moving, resting = self.still, self.moving, self.resting
        households = self.grounds.households
        if not self._is_ground(members):
            households = LinearHouseholds(self.market, members, still.horizon)
        base, tried = (
            TrialPath(resting, households.rest(x.calc_prices(resting))) for x in (still, moving)
        )
        if self._has_other_news:  # The difference between two paths is free of any drift.
            self._begin(members)
            without, with_news = (x.follow(resting).households for x in (still, moving))
            paths = (x + (z - y) for x, y, z in zip(base.households, without, with_news))
            tried = TrialPath(resting, HouseholdPaths(*paths))
        cleared = moving.correct(tried, households, self.grounds, _IN_LINEAR, still.measure(base))
        old, new, dates = still.tabulate(base), moving.tabulate(cleared), self.scenario.horizon
        return {x: (old[x] + (new[x] - old[x]) / self.size)[:dates] for x in old}, cleared

    def finish(self, members: Sequence[SolvedType]) -> tuple[Series, LivedPaths]:
        series, cleared = self._get(members)
        lived = (
            self.moving.make_lived_path(cleared.unknowns),
            self.still.make_lived_path(self.resting),
        )
        return series, list(zip((1.0 / self.size, -1.0 / self.size), lived))
