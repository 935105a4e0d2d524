"""The transition-matrix methods, under the names of HARK's `NewKeynesianConsumerType`."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from HARK.distributions import DiscreteDistribution
from HARK.utilities import make_grid_exp_mult
from numpy.typing import ArrayLike

from hark_pin._checks import as_count, as_flag, as_number, as_numbers, require_memory
from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, NotSolvedError, UnsupportedModelError
from hark_pin.hark_io.checks.family import has_standard_preferences, require_standard_motion
from hark_pin.hark_io.checks.records import require_current
from hark_pin.hark_io.checks.unused import require_every_name_read
from hark_pin.hark_io.copies.restoring import restoring_on_error
from hark_pin.hark_io.read.household import read_household
from hark_pin.hark_io.read.solutions import read_solved_range
from hark_pin.hark_io.solving import solve_agent
from hark_pin.hark_io.stated import require_inputs_current, update_model
from hark_pin.households.demography import Demography
from hark_pin.households.limits import calc_floors
from hark_pin.households.model import Household, Policy
from hark_pin.households.support import require_no_splurge
from hark_pin.models.standard import fixed_grid, joint
from hark_pin.models.standard.solutions import get_functions

_DEFAULT_POINTS = 450


class _GridRecord(NamedTuple):
    """The flag when the grids were made, their measure, and the user's wishes for incomes.

    Agents keep it as a plain tuple. The first release pickled the class.
    """

    flag: bool
    neutral: bool
    request: tuple[Any, int, Any]


class TransitionMatrices:
    """Matrices on a fixed grid of cash on hand: of permanent income too, unless it is neutral."""

    def define_distribution_grid(
        self: Agent,
        dist_mGrid: ArrayLike | None = None,
        dist_pGrid: ArrayLike | None = None,
        m_density: int = 0,
        num_pointsM: int | None = None,
        timestonest: int | None = None,
        num_pointsP: int = 55,
        max_p_fac: float | None = None,
    ) -> None:
        """Set ``dist_mGrid`` and ``dist_pGrid``, which is ``[1]`` with ``neutral_measure=True``.

        Parameters
        ----------
        dist_mGrid, dist_pGrid : array, optional
            Grids of your own. Otherwise cash follows ``mMin``, ``mMax``, ``mCount`` and ``mFac``
            as in HARK if the agent has ``mMax``, and the tail of wealth if not.
        m_density : int
            How many times to add the midpoints of the cash grid.
        num_pointsM, timestonest : int, optional
            Override ``mCount`` and ``mFac``.
        num_pointsP : int
            The income grid has ``2 * num_pointsP + 1`` points, even in logs.
        max_p_fac : float, optional
            Its reach, in standard deviations of log income. The default follows the tail.
        """
        household = _read(self)
        cash = _make_cash_grid(self, household, dist_mGrid, m_density, num_pointsM, timestonest)
        request = (dist_pGrid, 2 * as_count("num_pointsP", num_pointsP) + 1, max_p_fac)
        incomes = _make_income_grids(household, _is_neutral(self), cash.size, *request)
        self.dist_mGrid, self.dist_pGrid = cash, incomes
        self._grid_record = (_is_neutral(self), _is_neutral(self), request)

    def calc_transition_matrix(
        self: Agent, shk_dstn: DiscreteDistribution | Sequence[DiscreteDistribution] | None = None
    ) -> None:
        """Set ``tran_matrix``, ``cPol_Grid`` and ``aPol_Grid``; lists if ``cycles=1``.

        Columns sum to one, and ``np.dot(tran_matrix, dstn)`` moves a distribution on by a period.
        With ``neutral_measure=True``, that is the distribution of permanent income over cash.
        Otherwise it is that of households over cash and then income, and the matrix is sparse.

        Parameters
        ----------
        shk_dstn : DiscreteDistribution or list, optional
            Income shocks, with their true probabilities, in place of ``IncShkDstn``.
        """
        household, flag = _read(self), _is_neutral(self)
        require_current(self, household)
        require_every_name_read(self)
        require_inputs_current(self)
        if not hasattr(self, "dist_mGrid"):
            raise NotSolvedError("There is no grid yet; call define_distribution_grid() first.")
        if shk_dstn is not None:
            other = copy(self)
            other.IncShkDstn = (
                [shk_dstn] * self.T_cycle if hasattr(shk_dstn, "pmv") else list(shk_dstn)
            )
            household = _read(other)
        cash = _as_grid("dist_mGrid", self.dist_mGrid, 2)
        by_hand = (getattr(self, "dist_pGrid", None), 111, None)
        record = _GridRecord(*getattr(self, "_grid_record", (flag, flag, by_hand)))
        neutral, request = (
            (record.neutral, by_hand) if record.flag == flag else (flag, record.request)
        )
        incomes = _make_income_grids(household, neutral, cash.size, *request)
        policy = _evaluate_policy(self, household, cash)
        matrices = fixed_grid.build_matrices(household, policy, None if neutral else incomes)
        results = (matrices, list(policy.cons[:, 0]), list(policy.assets[:, 0]))
        self.tran_matrix, self.cPol_Grid, self.aPol_Grid = (
            x if household.cycles else x[0] for x in results
        )
        self.dist_pGrid, self._grid_record = incomes, (flag, neutral, record.request)

    def calc_ergodic_dist(self: Agent, transition_matrix: ArrayLike | None = None) -> None:
        """Set ``vec_erg_dstn``, a column, and ``erg_dstn``, shaped ``(cash, income)``.

        Parameters
        ----------
        transition_matrix : matrix or list, optional
            Use this matrix, or the first of this list, in place of ``tran_matrix``.
        """
        own = transition_matrix is None
        if not hasattr(self, "tran_matrix" if own else "dist_pGrid"):
            raise NotSolvedError(
                "Call define_distribution_grid() and calc_transition_matrix() first."
            )
        matrix = self.tran_matrix if own else transition_matrix
        if isinstance(matrix, list) and own:
            raise UnsupportedModelError(
                "A finite horizon has a matrix for each period and no ergodic distribution. Use "
                "calc_steady_state() for a life cycle, or cycles=0."
            )
        incomes = self.dist_pGrid[0] if isinstance(self.dist_pGrid, list) else self.dist_pGrid
        mass = fixed_grid.solve_matrix(matrix[0] if isinstance(matrix, list) else matrix, incomes)
        if mass.size != len(self.dist_mGrid) * len(incomes):
            raise InvalidInputError(
                f"The matrix has {mass.size} states and the grids {len(self.dist_mGrid)} by "
                f"{len(incomes)}; call calc_transition_matrix() again."
            )
        table = mass.reshape(len(self.dist_mGrid), -1)
        if own:
            household = _read(self)
            require_current(self, household)
            policy = _evaluate_policy(self, household, np.asarray(self.dist_mGrid, dtype=float))
            neutral = _GridRecord(*self._grid_record).neutral
            fixed_grid.check_grids(household, policy, table, None if neutral else incomes)
        self.vec_erg_dstn, self.erg_dstn = mass[:, None], table

    def compute_pe_steady_state(self: Agent) -> tuple[float, float]:
        """Solve over an infinite horizon, by the compiled solver if it applies, and aggregate.

        It also builds the grid, the matrix and its ergodic distribution.

        Returns
        -------
        A_ss, C_ss : float
            Those of `calc_steady_state`, which are free of the error of ``dist_mGrid``. They are
            also kept as attributes, with the policies ``a_ss`` and ``c_ss``.
        """
        with restoring_on_error(self):
            self.cycles = 0
            update_model(self)
            Demography(_read(self)).require_finite(degree=0.0)
            solve_agent(self)
            steady = self.calc_steady_state()
            self.define_distribution_grid()
            self.calc_transition_matrix()
            self.calc_ergodic_dist()
        self.a_ss, self.c_ss = self.aPol_Grid, self.cPol_Grid
        self.A_ss, self.C_ss = steady.A, steady.C
        return self.A_ss, self.C_ss


def _is_neutral(agent: Agent) -> bool:
    return as_flag("neutral_measure", agent.neutral_measure)


def _read(agent: Agent) -> Household:
    require_standard_motion(agent)
    if "CRRA" in agent.time_vary:  # The matrices need the solution, not the preferences.
        agent = copy(agent)
        agent.CRRA = agent.CRRA[0]
    household = read_household(agent, as_simulated=True)
    require_no_splurge(household, "HARK's explicit matrices", "calc_steady_state()")
    if household.cycles > 1 or (household.cycles == 0 and household.periods > 1):
        raise UnsupportedModelError(
            f"These matrices cover one repeating period or one finite horizon, not cycles="
            f"{household.cycles} with T_cycle={household.periods}. Use calc_steady_state()."
        )
    return household


def _as_grid(name: str, values: ArrayLike, least: int) -> Array:
    grid = as_numbers(name, values)
    if grid.ndim != 1 or grid.size < least or (np.diff(grid) <= 0.0).any():
        raise InvalidInputError(f"{name} must hold at least {least} points in rising order.")
    return grid


def _make_cash_grid(
    agent: Agent,
    household: Household,
    given: ArrayLike | None,
    density: int,
    count: int | None,
    nesting: int | None,
) -> Array:
    if given is not None:
        return _as_grid("dist_mGrid", given, 2)
    count = as_count(
        "mCount", getattr(agent, "mCount", _DEFAULT_POINTS) if count is None else count, 2
    )
    density = as_count("m_density", density, 0)
    require_memory(
        1e3 * count * 2.0 ** min(density, 99), f"A grid of {count:,} points", "use fewer"
    )
    bottom = getattr(agent, "mMin", None)
    bottom = calc_floors(household).max() if bottom is None else as_number("mMin", bottom)
    if hasattr(agent, "mMax") or nesting is not None:
        top = as_number("mMax", getattr(agent, "mMax", 50.0), bottom, exclusive=True)
        nesting = getattr(agent, "mFac", 3) if nesting is None else nesting
        origin = 0.0 if bottom > 0.0 else bottom - (1e-3 if nesting == 0 else 0.0)
        grid = origin + make_grid_exp_mult(bottom - origin, top - origin, count, nesting)
    else:
        grid = bottom + fixed_grid.choose_cash(household, count)
    for _ in range(density):
        below = np.append(1e-4 if grid[0] > 1e-4 else (grid[0] + grid[1]) / 2.0, grid[:-1])
        grid = np.union1d(grid, (below + grid) / 2.0)
    return grid


def _make_income_grids(
    household: Household,
    neutral: bool,
    cash_points: int,
    given: Any,
    count: int,
    reach: float | None,
) -> Any:
    """The grid for permanent income; a list of them for a finite horizon."""
    if neutral:
        require_memory(24.0 * household.periods * cash_points**2, "The matrix", "lower mCount")
        grids = [np.array([1])]
    elif given is not None:
        listed = given if isinstance(given, list) and np.ndim(given[0]) else [given]
        grids = [
            as_numbers("dist_pGrid", _as_grid("dist_pGrid", x, 1), 0.0, exclusive=True)
            for x in listed
        ]
    else:
        joint.require_room(cash_points, count, household.moves[0].prob.size)
        grids = [fixed_grid.choose_incomes(household, count, reach)]
    if not neutral:
        joint.require_room(
            cash_points, household.periods * grids[0].size, household.moves[0].prob.size
        )
    if household.cycles == 0:
        return grids[0]
    return grids * household.periods if len(grids) == 1 else grids


def _evaluate_policy(agent: Agent, household: Household, cash: Array) -> Policy:
    solutions = agent.solution[: household.periods]
    cons = np.array([[get_functions(solution)[0](cash)] for solution in solutions])
    if not np.isfinite(cons).all():
        floor = max(float(solution.mNrmMin) for solution in solutions)
        if cash[0] < floor - 1e-4 or not np.isfinite(cons[..., cash >= floor]).all():
            raise InvalidInputError(
                f"The consumption function is not defined on all of dist_mGrid, which starts at "
                f"{cash[0]:g}; start it at the borrowing limit, {floor:g}, or above."
            )
        cons = np.nan_to_num(cons)  # HARK's natural limit is only converged to its tolerance.
    solved_up_to = read_solved_range(agent)
    top_mpc = np.diff(cons[..., -2:])[..., 0] / (cash[-1] - cash[-2])
    return Policy(
        cash - cons,
        cons,
        np.zeros(cons.shape),
        top_mpc,
        solved_up_to,
        has_standard_preferences(agent),
    )
