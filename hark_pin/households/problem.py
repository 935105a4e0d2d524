"""The interface of a household's problem: what gives its movement on any grid."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from hark_pin._threads import LEAST_FOR_A_THREAD
from hark_pin._types import Array
from hark_pin.households.demography import Demography
from hark_pin.households.grid import Grid
from hark_pin.households.model import Household
from hark_pin.households.movement import Movement

ROUGH_COUNT, FIRST_COUNT = 50, 100
# The limits of refinement: in entries of the bands, and in outcomes of a sweep.
_MOST_BAND, _MOST_OUTCOMES = 5e7, 1e8


class HouseholdProblem(ABC):
    """``floors`` and ``top_mpc`` are the ends of its solution, by ``[period, state]``."""

    household: Household
    floors: Array
    top_mpc: Array
    adapts_grid = False  # whether `Grid.follow` suits it
    is_compiled = False  # whether its steps are ours, which are exact
    has_given_solution = False  # whether it stays as it is when our grid is refined
    has_known_utility = True  # false if a solver of the user's may value more than we can see
    # How to get a finer grid, if the user gave it. Its maker then warns about its error.
    advice: str | None = None

    def make_grid(self, count: int, top: float | None) -> Grid:
        return Grid.fit(self.household, self.floors, self.top_mpc, count, top)

    @abstractmethod
    def solve(self, grid: Grid, demography: Demography, guess: Movement | None = None) -> Movement:
        """``guess`` is the movement of a similar household, on any grid."""

    def can_afford(self, count: int) -> bool:
        """Whether a grid should refine itself to so many points."""
        household = self.household
        outcomes = household.moves.outcomes * max(household.cycles, 1)
        banded = household.cycles == 0 or household.max_age is None
        bands = household.states * household.periods * banded
        return count * outcomes <= _MOST_OUTCOMES and count**2 * bands <= _MOST_BAND

    def is_slow(self, count: int) -> bool:
        """Whether so many points take long enough that a larger error should be preferred."""
        return False

    def is_worth_a_thread(self, count: int) -> bool:
        """Whether its kernels are long enough to gain. Nobody's own code is run on a thread."""
        return self.is_compiled and self.count_work(count) >= LEAST_FOR_A_THREAD

    def backward(self, steady: Movement, ahead: Any, today: Household, tomorrow: Household) -> Any:
        """Today's plan, from tomorrow's and the parameters of both dates.

        A plan is whatever `forward` needs, and ``None`` is that of the steady state. A date's
        parameters are those of the move into it, and of the choice at it.
        """
        raise NotImplementedError

    def forward(self, steady: Movement, plan: Any, inputs: Household) -> Movement:
        """The movement into a date, on the steady state's grid as far as the limit allows."""
        raise NotImplementedError

    def has_quick_news(self, low: Household, high: Household) -> bool:
        """Whether its Euler step's derivative gives the response to a change in parameters."""
        return False

    def count_work(self, count: int) -> float:
        """That of one date of a Jacobian, in outcomes of the compiled step."""
        return count * self.household.moves.outcomes
