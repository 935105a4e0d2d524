"""A population that is known by its outcomes on a grid, and has no policy of the standard form."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.cross_section import Population
from hark_pin.errors import UnsupportedModelError
from hark_pin.households.demography import Growth
from hark_pin.households.grid import Grid
from hark_pin.households.model import Policy
from hark_pin.numerics.densities import Atoms, Slabs
from hark_pin.numerics.product_grids import Space


class GridPopulation(Population, ABC):
    """Moments, shares and quantiles work as for any population; what needs a policy is refused."""

    is_standard, chosen = False, ()
    solved_up_to = math.inf  # where the grid of another's solver ends
    assets, consumption, cash = "aNrm", "cNrm", "mNrm"  # the variables behind A, C and M

    def __init__(self, growth: Growth, name: str, degrees: Mapping[str, int]) -> None:
        self.household, self.growth, self.name = growth.household, growth, name
        self.mask = np.ones((self.household.periods, self.household.states), dtype=bool)
        self.degrees, self._laws = degrees, {}
        self.levels = {x.removesuffix("Nrm") + "Lvl": x for x in degrees if x.endswith("Nrm")}

    @property
    def policy(self) -> Policy:  # type: ignore[override]
        raise UnsupportedModelError(
            "MPCs, the compiled simulation, joint grids and make_history need HARK's standard "
            f"budget, which this {self.name} does not follow. Its steady state has moments, "
            "shares and quantiles."
        )

    @abstractmethod
    def measure_top(self) -> tuple[float, float, float]:
        """All wealth, that at or beyond any grid's end, and that beyond a solver's grid.

        It warns of its own limits.
        """

    @abstractmethod
    def calc_capital_income(self) -> float:
        """What households bring into a period, with its return, in levels."""

    def list_variables(self, ranked: bool) -> list[str]:
        return [*self.degrees, *self.levels, "pLvl"]

    def may_be_negative(self) -> bool:
        return True

    def calc_totals(self) -> Array:
        return np.array([self._add_up(x) for x in (None, self.assets, self.consumption)])

    def calc_cash(self) -> Array:
        return self._add_up(self.cash)

    def calc_labour(self) -> float:
        return float(self._add_up("yNrm").sum())

    def _add_up(self, variable: str | None) -> Array:
        """The sum of ``p`` times a variable by ``[period, state]``; NaN if the model lacks it."""
        if variable is not None and variable not in self.degrees:
            return np.where(self.mask, np.nan, 0.0)
        law, sums = self.get_law(), np.zeros(self.mask.shape)
        for arrival in self.iterate_arrivals():
            atoms, points = arrival.weigh(law)
            by_point = atoms.sum() if variable is None else atoms @ arrival.evaluate(variable)
            sums[arrival.period, arrival.state] += (by_point * points).sum()
        return self.calc_level(1.0) * sums


class PopulationSource(ABC):
    """Gives a `GridPopulation` on any grid of a ladder, as a solver gives a policy."""

    floors: Array
    top_mpc: Array
    can_compile = False
    # How to get a finer grid, if the user gave it. Its maker then warns about its error.
    advice: str | None = None

    @abstractmethod
    def make_population(self, grid: Grid, growth: Growth) -> GridPopulation: ...

    def can_afford(self, count: int) -> bool:
        return True


class Lines:
    """`Slabs` along the main axis of a space, line after line, with no mass between two lines."""

    def __init__(self, space: Space, pieces: int) -> None:
        knots = space.grids[space.main].astype(float)
        is_smooth = space.main not in space.discrete and knots.size >= 4
        self._slabs = Slabs(knots, pieces) if is_smooth else Atoms(knots)
        place = np.interp(self._slabs.edges, knots, np.arange(knots.size))
        below = np.minimum(place.astype(int), knots.size - 2)
        starts = np.arange(0, space.size, knots.size)[:, None]
        self._below, self._share = (starts + below).ravel(), np.tile(place - below, starts.size)
        self._length, self.size = knots.size, self._below.size

    def spread(self, mass: Array) -> Array:
        lines = mass.reshape(-1, self._length)
        return np.concatenate([np.append(self._slabs.spread(line), 0.0) for line in lines])[:-1]

    def interpolate(self, values: Array) -> Array:
        """Values ``[atom, point]`` at the edges."""
        if values.shape[1] == 1:
            return values
        low = values[:, self._below]
        return low + self._share * (values[:, self._below + 1] - low)
