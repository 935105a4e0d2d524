"""The Aiyagari market."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hark_pin._checks import (
    as_count,
    as_flag,
    as_number,
    as_numbers,
    require_choice,
    require_memory,
    require_size,
)
from hark_pin._progress import show_progress
from hark_pin.agents.reading import read_grid_request, read_household
from hark_pin.agents.solving import (
    fingerprint_life,
    get_record,
    warn_about_last_age,
    warn_about_timing,
)
from hark_pin.dynamics.export import HouseholdBlock
from hark_pin.errors import InvalidInputError, NoEquilibriumError
from hark_pin.household.model import Household
from hark_pin.markets.clearing import Economy
from hark_pin.markets.equilibrium import Equilibrium, make_equilibrium
from hark_pin.markets.firm import Firm
from hark_pin.markets.history import HarkLoop
from hark_pin.markets.price_search import Clearing, Demand, SearchOptions, clear
from hark_pin.markets.savers import Saver
from hark_pin.markets.solved import Solved, make_market_block
from hark_pin.markets.supply import Adder, make_joint_adder, make_simulation_adder
from hark_pin.markets.transition import calc_transition
from hark_pin.markets.transition_result import Transition
from hark_pin.simulation.run import Plan


class AiyagariMarket(HarkLoop):
    """Households who save in the capital of a Cobb-Douglas firm, with no aggregate risk.

    Output is ``TFP * K**CapShare * L**(1 - CapShare)``, where ``L`` is the mean of ``p * theta``.
    A household earns ``wRte * p * theta``, so its variables are normalised by ``wRte * p``.

    Parameters
    ----------
    agents : list
        Basic, Markov or kinked-rate consumers, of any mix of classes. The market sets their
        ``Rfree`` (or ``Rsave``), and solves them with the compiled solver unless they have
        their own.
    CapShare, DeprRte, TFP : float
    annuities : bool
        Survivors earn ``R / LivPrb``. Without annuities, estates are lost.
    type_weights : list, optional
        The types' shares of all households; by default in proportion to ``AgentCount``.
    neutral_measure : bool
        ``False`` aggregates on a joint grid with permanent income, or simulates under the
        ordinary measure, for comparison.
    method : {"matrix", "simulation"}
        A simulation has each agent's ``AgentCount`` households, and the same draws at all prices.
    pGrid : int or array
        The joint grid's permanent incomes, or their number.
    T_sim, variance_reduction, seed
        For ``method="simulation"``, as in `NeutralMeasureMixin.simulate_aggregates`.
    act_T : int
        The periods that `make_history` runs.
    tolerance : float
        On the relative gap between the supply of capital and its demand.
    progress : bool
        Show a bar for work that lasts over a second.

    Attributes
    ----------
    equilibrium : Equilibrium or None
        The result of the last solve.
    """

    def __init__(
        self,
        agents: Sequence[Any] | None = None,
        CapShare: float = 0.36,
        DeprRte: float = 0.025,
        TFP: float = 1.0,
        annuities: bool = True,
        type_weights: Any = None,
        neutral_measure: bool = True,
        method: str = "matrix",
        *,
        pGrid: Any = 101,
        T_sim: int = 2000,
        variance_reduction: bool = True,
        seed: int = 0,
        act_T: int = 1000,
        tolerance: float = 1e-9,
        progress: bool = True,
        **unknown: Any,
    ) -> None:
        super().__init__(
            agents=list(agents) if isinstance(agents, tuple) else agents,
            sow_vars=["Rnow", "wRteNow", "Know"],
            reap_vars=["aLvl"],
            track_vars=["Know", "Rnow", "wRteNow"],
            act_T=act_T,
            tolerance=tolerance,
            seed=as_count("seed", seed, 0),
        )
        self.assign_parameters(
            CapShare=CapShare,
            DeprRte=DeprRte,
            TFP=TFP,
            annuities=annuities,
            type_weights=type_weights,
            neutral_measure=neutral_measure,
            method=method,
            pGrid=pGrid,
            T_sim=T_sim,
            variance_reduction=variance_reduction,
            progress=progress,
            **unknown,
        )
        self.equilibrium: Equilibrium | None = None
        self._solved_for: Any = None
        self._bracket: tuple[float, float] | None = None
        self._check_settings()
        if self.agents:  # As in HARK, agents may be added later.
            self._read_weights()

    def solve(self, root: str = "K", bracket: Sequence[float] | None = None) -> Equilibrium:
        """Find the stationary equilibrium, and give the agents its return and their solutions.

        Parameters
        ----------
        root : {"K", "r"}
            Accepted for scripts that pass it. Capital and the interest rate give one search.
        bracket : pair of float, optional
            Bounds on ``R``, to choose among several equilibria.

        Returns
        -------
        Equilibrium
            Also kept as ``equilibrium``.
        """
        require_choice("root", root, ["K", "r"])
        with self._restoring_on_error():
            firm, economy = self._check_settings(), self._make_economy()
            self._bracket = read_bracket(bracket)
            tolerance, noisy = as_number("tolerance", self.tolerance), self.method == "simulation"
            options = SearchOptions(
                tolerance,
                self.progress,
                self._bracket,
                noisy=noisy,
                preferred=self.equilibrium.R if self.equilibrium else None,
            )
            return self._commit(
                economy, firm, clear(economy, Demand.of_firm(firm, economy), options)
            )

    def solve_indirect(self, r: float, wRte: float = 1.0) -> Equilibrium:
        """Choose the prices, and set ``TFP`` and ``DeprRte`` to the values that support them.

        Parameters
        ----------
        r : float
            The net interest rate, ``R - 1``.
        wRte : float

        Returns
        -------
        Equilibrium
        """
        rate = as_number("r", r, -1.0, exclusive=True)
        wage, share = (
            as_number("wRte", wRte, 0.0, exclusive=True),
            self._check_settings().capital_share,
        )
        economy = self._make_economy()
        with show_progress("Solving", self.progress):
            economy.try_return(1.0 + rate, exact=True)
            economy.refit()
            trial = economy.try_return(1.0 + rate)
        per_worker = wage * economy.sum_over(trial, "assets") / (economy.trend * economy.labour)
        depreciation = (
            share * wage / ((1.0 - share) * per_worker) - rate if per_worker > 0.0 else np.inf
        )
        if not 0.0 <= depreciation <= 1.0:
            raise NoEquilibriumError(
                f"No firm supports r = {rate:g}: households hold {per_worker:.5g} per worker, "
                f"which needs DeprRte = {depreciation:.5g}, outside 0 to 1. "
                f"{'Lower' if depreciation < 0.0 else 'Raise'} r or DiscFac."
            )
        firm = Firm(share, depreciation, wage / ((1.0 - share) * per_worker**share))
        with self._restoring_on_error():
            self.assign_parameters(TFP=firm.tfp, DeprRte=firm.depreciation)
            return self._commit(economy, firm, Clearing.at_given_prices(trial, firm))

    def calc_transition(
        self,
        shocks: Mapping[str, Any] | None = None,
        *,
        permanent: Mapping[str, float] | None = None,
        initial: Equilibrium | float | None = None,
        T: int = 300,
        linear: bool = False,
    ) -> Transition:
        """The perfect-foresight path after news that arrives at date 0.

        The market is solved first if it needs to be, and keeps that equilibrium.

        Parameters
        ----------
        shocks : dict, optional
            Temporary deviations from date 0 on, of ``TFP``, ``DiscFac``, or a parameter of the
            income process such as ``PermShkStd``. Households' parameters are dated as in
            `NeutralMeasureMixin.calc_jacobian`, and change for every type.
        permanent : dict, optional
            Lasting additions to the same parameters, from date 0.
        initial : Equilibrium or float, optional
            Start from the households of another equilibrium with the same types and weights, or
            with everyone's assets multiplied by a number. Capital at date 0 is their assets over
            this market's growth of total income.
        T : int
            The number of dates. A warning says if the economy has not settled by then.
        linear : bool
            Give the first-order response instead.

        Returns
        -------
        Transition
        """
        news = ({} if shocks is None else shocks, {} if permanent is None else permanent, initial)
        horizon, linear = as_count("T", T, 2), as_flag("linear", linear)
        require_memory(120.0 * horizon**2, f"A transition with T = {horizon:,}", "lower T")
        with self._restoring_on_error():
            return calc_transition(self._get_solved(), *news, horizon, linear, self.progress)

    def make_household_block(
        self,
        shocks: str | Sequence[str] = ("R", "wRte"),
        T: int = 300,
        names: Mapping[str, str] | None = None,
    ) -> HouseholdBlock:
        """All the households, at the equilibrium, as a block for sequence-jacobian.

        The outputs are consumption ``C`` and end-of-period assets ``A``, in goods.

        Parameters
        ----------
        shocks : list of str
            ``R`` (the return on capital, passed on through any annuities), ``wRte``, or
            parameters of the agents. Annuities stay fair when ``LivPrb`` changes.
        T : int
        names : dict, optional
            New names for outputs or shocks, such as ``{"wRte": "w"}``.
        """
        horizon = as_count("T", T)
        with self._restoring_on_error(), show_progress("Finding Jacobians", self.progress):
            return make_market_block(self._get_solved(), shocks, horizon, names)

    def _check_settings(self) -> Firm:
        require_choice("method", self.method, ["matrix", "simulation"])
        for name in ("annuities", "neutral_measure", "variance_reduction", "progress"):
            as_flag(name, getattr(self, name))
        as_count("T_sim", self.T_sim)
        as_count("act_T", self.act_T)
        as_number("tolerance", self.tolerance, 0.0, 1.0, exclusive=True)
        return self._read_firm(as_number("TFP", self.TFP, 0.0, exclusive=True))

    def _make_savers(self) -> list[Saver]:
        weights = self._read_weights().tolist()
        return [Saver(agent, weight, self.annuities) for agent, weight in zip(self.agents, weights)]

    def _make_economy(self) -> Economy:
        savers = self._make_savers()
        if self.method == "matrix" and self.neutral_measure:
            return Economy(savers)
        return Economy(savers, [self._make_adder(saver, n) for n, saver in enumerate(savers)])

    def _make_adder(self, saver: Saver, position: int) -> Adder:
        if self.method == "simulation":
            count, seed = (
                as_count("AgentCount", saver.agent.AgentCount),
                (as_count("seed", self.seed, 0), position),
            )
            periods = as_count("T_sim", self.T_sim)
            require_size("AgentCount * T_sim", count * periods)
            options = (bool(self.neutral_measure), bool(self.variance_reduction))
            return make_simulation_adder(Plan(count, periods, seed, *options, progress=False))
        if np.ndim(self.pGrid) == 0:
            incomes: Any = as_count("pGrid", self.pGrid, 2)
        elif (np.diff(incomes := as_numbers("pGrid", self.pGrid, 0.0, exclusive=True)) <= 0).any():
            raise InvalidInputError("pGrid must be in rising order.")
        return make_joint_adder(
            saver.household, type(saver.agent).__name__, incomes, saver.request.count
        )

    def _commit(self, economy: Economy, firm: Firm, clearing: Clearing) -> Equilibrium:
        equilibrium = make_equilibrium(economy, firm, clearing, self.progress)
        for saver in economy.savers:
            warn_about_timing(saver.household)
        for member in economy.list_members(clearing.trial):
            warn_about_last_age(member.population)
        pairs = zip(economy.savers, clearing.trial.ladders)
        households = [saver.commit(clearing.trial.gross_return, x) for saver, x in pairs]
        self.equilibrium = equilibrium
        self._solved_for = (self._describe(households), clearing.trial.populations)
        return equilibrium

    def _describe(self, households: Iterable[Household]) -> Any:
        """All that the equilibrium depends on."""
        settings = [np.asarray(getattr(self, name)).tolist() for name in _SETTINGS]
        weights = self._read_weights().tolist()
        lives = list(map(fingerprint_life, households))
        solutions = [
            (record and record.functions, read_grid_request(agent))
            for agent, record in zip(self.agents, map(get_record, self.agents))
        ]
        return settings, weights, lives, solutions

    def _get_solved(self) -> Solved:
        households = map(read_household, self.agents)
        if self._solved_for is None or self._solved_for[0] != self._describe(households):
            self.solve() if self._bracket is None else self.solve(bracket=self._bracket)
        assert self.equilibrium is not None
        savers, populations = self._make_savers(), self._solved_for[1]
        exact = self.method == "matrix" and self.neutral_measure
        return Solved(
            self._check_settings(), savers, populations, self.equilibrium, self.annuities, exact
        )


def read_bracket(bracket: Any) -> tuple[float, float] | None:
    if bracket is None:
        return None
    bounds = as_numbers("bracket", bracket).ravel().tolist()
    if len(bounds) != 2 or not max(bounds[0], 0.0) < bounds[1]:
        raise InvalidInputError(
            f"bracket must be a lower and a higher bound on the gross return R, such as "
            f"(0.99, 1.02), but is {bounds}."
        )
    return bounds[0], bounds[1]


_SETTINGS = (
    "CapShare",
    "DeprRte",
    "TFP",
    "annuities",
    "neutral_measure",
    "method",
    "pGrid",
    "seed",
)
