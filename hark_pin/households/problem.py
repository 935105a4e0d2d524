"""The interface of a household's problem: what gives its behaviour on any grid."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol

from scipy import sparse

from hark_pin._threads import LEAST_FOR_A_THREAD
from hark_pin._types import Array
from hark_pin.households.behaviour import Behaviour
from hark_pin.households.dates import Group
from hark_pin.households.demography import Demography
from hark_pin.households.grid import Grid
from hark_pin.households.model import Household
from hark_pin.households.solver import Solver
from hark_pin.numerics.operator import Operator

ROUGH_COUNT, FIRST_COUNT = 50, 100
# The limits of refinement: in entries of the bands, and in outcomes of a sweep.
_MOST_BAND, _MOST_OUTCOMES = 5e7, 1e8


class LinearSteps(Protocol):
    """The steps around a steady state, in what households expect at the end of each period.

    That is an array ``[state and function, point]``, as in an `Equation`.
    """

    def get_expected(self, plan: Any) -> Array:
        """What a plan was made for, by period."""

    def pull_back(self, period: int) -> Operator:
        """From a change in what is expected in the next period, to that in this one."""

    def respond(self, group: Group, outputs: Sequence[str]) -> tuple[Array, sparse.csr_array]:
        """Matrices from such a change, flattened, to those in a group's outputs and in its mass."""


class HouseholdProblem(ABC):
    """``floors`` and ``top_mpc`` are the ends of its solution, by ``[period, state]``."""

    household: Household
    floors: Array
    top_mpc: Array
    adapts_grid = False  # whether `Grid.follow` suits it
    is_compiled = False  # whether its steps are ours, which are exact
    last: tuple[Any, ...] | None = None  # what follows a finite horizon, if the user gave it
    has_given_solution = False  # whether it stays as it is when our grid is refined
    has_known_utility = True  # false if a solver of the user's may value more than we can see
    # How to get a finer grid, if the user gave it. Its maker then warns about its error.
    advice: str | None = None

    def make_grid(self, count: int, top: float | None) -> Grid:
        return Grid.fit(self.household, self.floors, self.top_mpc, count, top)

    @abstractmethod
    def solve(self, solver: Solver, demography: Demography) -> Behaviour:
        """On the solver's grid."""

    def reprice(self, household: Household) -> HouseholdProblem:
        """That of the same household at other prices."""
        return household.model.make_problem(household)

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

    def backward(self, steady: Behaviour, ahead: Any, today: Household, tomorrow: Household) -> Any:
        """Today's plan, from tomorrow's and the parameters of both dates.

        A plan is whatever `forward` needs, and ``None`` is that of the steady state. A date's
        parameters are those of the move into it, and of the choice at it.
        """
        raise NotImplementedError

    def forward(self, steady: Behaviour, plan: Any, inputs: Household) -> Behaviour:
        """The behaviour into a date, on the steady state's grid as far as the limit allows."""
        raise NotImplementedError

    def get_plan(self, steady: Behaviour) -> Any:
        """The steady state's, in the form that `backward` gives."""
        return steady.get_policy()

    def differentiate(self, steady: Behaviour, sides: Sequence[Household]) -> LinearSteps | None:
        """The derivative of its steps, if that carries the news of a change to some parameters."""
        return None

    def count_work(self, count: int) -> float:
        """That of one date of a Jacobian, in outcomes of the compiled step."""
        return count * self.household.moves.outcomes
