"""The mixin that gives a HARK consumer the neutral measure and the compiled methods."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hark_pin._checks import as_count, as_flag, require_size
from hark_pin._hark import Agent
from hark_pin._progress import show_progress
from hark_pin.agents.chains import TakesChain
from hark_pin.agents.dynamics import Dynamics
from hark_pin.agents.inherited import InheritedMethods, keeping_splurge_back
from hark_pin.agents.neutral_simulation import NeutralSimulation
from hark_pin.agents.solve_method import SolveMethod, with_record
from hark_pin.distribution.accuracy import assess
from hark_pin.distribution.convergence import SolvedType
from hark_pin.distribution.refinement import GridRefinement
from hark_pin.hark_io.checks.dependence import is_own
from hark_pin.hark_io.checks.family import get_family, require_tool
from hark_pin.hark_io.checks.inputs import sort_by_variation, tidy_parameters, tidy_value
from hark_pin.hark_io.checks.unused import warn_about_names
from hark_pin.hark_io.checks.validation import (
    check_constructor_inputs,
    explaining_constructors,
    is_checking,
)
from hark_pin.hark_io.copies.restoring import restoring_on_error
from hark_pin.hark_io.read.income import read_splurge
from hark_pin.hark_io.stated import note_given_values, record_constructions
from hark_pin.hark_io.stationary import find_refinement, find_top_mpcs
from hark_pin.households.demography import Demography
from hark_pin.households.grid import TOLERANCE
from hark_pin.households.support import Tool
from hark_pin.results.simulation import SimulationResult
from hark_pin.results.stationarity import StationarityReport, report_stationarity
from hark_pin.results.steady_state import SteadyState, make_steady_state
from hark_pin.simulation.run import Plan, simulate_precisely

_LINES = ("BalGroFunc", "Delta_mNrm_ZeroFunc")


class NeutralMeasureMixin(SolveMethod, NeutralSimulation, Dynamics, InheritedMethods):
    """Gives a HARK consumer the neutral measure, a steady state and Jacobians.

    Put it first among the bases of a subclass of ``IndShockConsumerType``:
    ``class Mine(NeutralMeasureMixin, MyConsumerType)``. Every ``PIN`` consumer type has it.

    Every parameter of the parent is accepted, and these besides.

    Parameters
    ----------
    neutral_measure : bool, default False
        If false, seeded histories are those of the parent class. If true, ``simulate`` multiplies
        each income shock's probability by its permanent part, which makes aggregates less noisy.
        ``pLvl`` is then only a weight for adding up: means of levels keep their meaning, and
        their quantiles do not. It never changes the solution, ``IncShkDstn`` or a steady state.
    aGridTolerance : float, default 1e-4
        The grid of assets, for the compiled solver and the steady state, is doubled until the
        error in ``A`` is under this share of ``A``, or of 5% of a period's income if that is more.
    aGridCount : int, optional
        Use this many points instead.
    aGridMax : float, optional
        The distance from the borrowing limit to that grid's top. By default it follows the
        tail of wealth.
    PopGroFac : float, default 1.0
        The growth factor of the population, and so of each cohort over the last. ``simulate``
        keeps its sample young by replacing that many more households with newborns.
    Splurge : float, optional
        This share of each period's labour income, and of any cheque, is spent at once. Households
        plan as if the rest were all their income, and ``cFunc`` is of the cash that is left.
        Everywhere else, consumption and the MPC include the splurge.
    state_grids : dict, optional
        For a class with simulation steps of its own: a grid for each array, other than ``aNrm``,
        that carries something from one period to the next. Integers mark a discrete state.
    wage_amounts : tuple of str
        For a class with code of its own: the names of its parameters that are amounts of income or
        wealth. Along a market's path they follow the wage, as ``BoroCnstArt`` does.
    values_only_consumption : bool, default False
        For a class with a solver of its own: say that its utility is CRRA in consumption and has
        no other term. Welfare needs it, unless choices obey the usual Euler equation.
    progress : bool, default True
        Show a bar for work that lasts over a second.

    Examples
    --------
    >>> from HARK.ConsumptionSaving import ConsWealthUtilityModel as model
    >>> from hark_pin import NeutralMeasureMixin
    >>> class Mine(NeutralMeasureMixin, model.WealthUtilityConsumerType):
    ...     pass
    >>> agent = Mine(cycles=0, WealthShare=0.05)
    >>> round(agent.calc_steady_state().A, 1)
    1.7
    """

    aGridTolerance = TOLERANCE
    aGridCount: int | None = None
    aGridMax: float | None = None
    PopGroFac = 1.0
    progress = True
    wage_amounts: tuple[str, ...] = ()
    values_only_consumption = False
    state_grids: Mapping[str, ArrayLike] | None = None
    _solved_grids: tuple[bytes, GridRefinement] | None = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "solve" in vars(cls) and is_own(cls):
            cls.solve = with_record(cls.solve)  # type: ignore[method-assign]
        # Show the parent's parameters in help() and in editors, and not the mixin's stars.
        mixins = NeutralMeasureMixin, TakesChain
        bases = (x for x in cls.__mro__ if "__init__" in vars(x) and x not in mixins)
        signature = inspect.signature(vars(next(bases))["__init__"])
        shown = signature.replace(parameters=list(signature.parameters.values())[1:])
        cls.__signature__ = shown  # type: ignore[attr-defined]

    def __init__(self: Agent, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        sort_by_variation(self)
        warn_about_names(self)
        read_splurge(self)

    def assign_parameters(self: Agent, **kwds: Any) -> None:
        """Set parameters, as in HARK. Whole floats, columns and the like are tidied or refused."""
        tidy = {name: tidy_value(self, name, value) for name, value in kwds.items()}
        with restoring_on_error(self):
            note_given_values(self, tidy)
            super().assign_parameters(**tidy)  # type: ignore[safe-super]
            if hasattr(self, "_checked_names"):
                warn_about_names(self)

    def construct(self: Agent, *args: str, **kwargs: Any) -> None:
        """Build constructed inputs, as in HARK, which never sees ``neutral_measure`` set."""
        flag = self.neutral_measure
        if as_flag("neutral_measure", flag):
            get_family(self)
        with restoring_on_error(self):
            if tracked := args != ("solution_terminal",):
                tidy_parameters(self)
            if tracked and is_checking():
                check_constructor_inputs(self)
            before, self.neutral_measure = dict(vars(self)), False
            # HARK's terminal solution tries assets under a minimum bequest.
            with explaining_constructors(self), np.errstate(invalid="ignore"):
                super().construct(*args, **kwargs)  # type: ignore[safe-super]
            self.neutral_measure = flag
            if tracked:
                record_constructions(self, args, before)

    def check_restrictions(self: Agent) -> None:
        """As in HARK, whose check takes one discount factor, for that of each age and state."""
        factors = self.DiscFac
        try:
            for self.DiscFac in np.ravel(factors).tolist():
                super().check_restrictions()  # type: ignore[misc]
        finally:
            self.DiscFac = factors

    def calc_limiting_values(self: Agent, *args: Any, **kwargs: Any) -> Any:
        """As in HARK, for the income that any ``Splurge`` leaves."""
        with keeping_splurge_back(self):
            result = super().calc_limiting_values(*args, **kwargs)  # type: ignore[misc]
        # HARK's two lines take mean income to be one.
        for name in _LINES if (share := read_splurge(self)) else ():
            if (line := self.bilt.get(name)) is not None:
                self.bilt[name] = np.poly1d([line(1.0) - line(0.0), (1.0 - share) * line(0.0)])
        return result

    def make_euler_error_func(self: Agent, *args: Any, **kwargs: Any) -> Any:
        """As in HARK, for the income that any ``Splurge`` leaves."""
        with keeping_splurge_back(self):
            return super().make_euler_error_func(*args, **kwargs)  # type: ignore[misc]

    def __getstate__(self) -> dict[str, Any]:
        """HARK keeps two straight lines as lambdas, which would stop a solved agent pickling."""
        state = dict(vars(self))
        state.pop("_solved_grids", None)  # It is rebuilt when needed.
        state["bilt"] = dict(state.get("bilt", {}))
        for name in _LINES:
            if isinstance(line := state["bilt"].get(name), FunctionType):
                state["bilt"][name] = np.poly1d([line(1.0) - line(0.0), line(0.0)])
        return state

    def calc_steady_state(self: Agent, use_solution: bool = False) -> SteadyState:
        """The stationary cross-section of the model that the parameters state.

        It needs no earlier ``solve()``, changes nothing, and does not depend on
        ``neutral_measure``. It uses the compiled solver, or else the agent's own on ever finer
        grids. A solution that you wrote or edited is followed as it is.

        Parameters
        ----------
        use_solution : bool
            Describe ``agent.solution`` as it stands, with HARK's timing: the state that
            ``simulate()`` tends to. ``A_error`` then leaves out the error of that solution.

        Returns
        -------
        SteadyState
        """
        with show_progress("Finding the steady state", self.progress):
            refinement = find_refinement(self, as_flag("use_solution", use_solution))
            return make_steady_state([SolvedType.of(1.0, refinement)], self.progress)

    def check_stationarity(self: Agent) -> StationarityReport:
        """Report whether a steady state and its moments exist. The agent need not be solved."""
        return report_stationarity(Demography(*find_top_mpcs(self)))

    def simulate_aggregates(
        self: Agent,
        AgentCount: int | None = None,
        T_sim: int | None = None,
        seed: int | None = None,
        *,
        variance_reduction: bool = True,
        balanced: bool = False,
        cross_section: bool = False,
        panel: bool = False,
        burn_in: int | None = None,
        progress: bool = True,
    ) -> SimulationResult:
        """Estimate the aggregates of `calc_steady_state` by compiled Monte Carlo.

        Households are a sample of the population, unless ``neutral_measure`` is set. A seed gives
        the same result on any number of threads, which ``numba.set_num_threads`` sets.

        Parameters
        ----------
        AgentCount, T_sim, seed : int, optional
            Households, measured periods and seed; by default the agent's, and 2,000 periods if
            it has no ``T_sim``.
        variance_reduction : bool
            Estimate under the neutral measure if it is set, or if incomes are so skewed that a
            sample's standard errors would be false; and then also reweight deaths for growth,
            start from an even sample and use a control variate. ``False`` gives the plain mean
            under the agent's own measure.
        balanced : bool
            Balance deaths and permanent shocks within groups of similar wealth (Carroll,
            Slacalek and Tokuoka 2014, appendix D.1).
        cross_section : bool
            Keep the last period's households, for Lorenz shares. Needs ``neutral_measure=False``.
        panel : bool
            Keep every household in every period.
        burn_in : int, optional
            Periods to drop first. By default the model decides.
        progress : bool
            Show a bar if the run lasts over a second.

        Returns
        -------
        SimulationResult
        """
        require_tool(Tool.GIVEN_INCOME, self)
        plan = Plan(
            count=as_count("AgentCount", self.AgentCount if AgentCount is None else AgentCount),
            periods=as_count("T_sim", getattr(self, "T_sim", 2000) if T_sim is None else T_sim),
            seed=(as_count("seed", self.seed if seed is None else seed, 0),),
            neutral=as_flag("neutral_measure", self.neutral_measure),
            variance_reduction=as_flag("variance_reduction", variance_reduction),
            balanced=as_flag("balanced", balanced),
            cross_section=as_flag("cross_section", cross_section),
            keep_panel=as_flag("panel", panel),
            burn_in=None if burn_in is None else as_count("burn_in", burn_in, 0),
            progress=as_flag("progress", progress) and self.progress,
        )
        require_size("AgentCount * T_sim", plan.count * (plan.periods + (plan.burn_in or 0)))
        with show_progress("Finding the steady state", plan.progress):
            member = SolvedType.of(1.0, find_refinement(self))
            assess([member])
        return simulate_precisely(member.population, plan)
