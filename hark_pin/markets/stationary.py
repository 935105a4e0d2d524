"""What the markets with no aggregate risk share: clearing, and paths between equilibria."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hark_pin._checks import as_count, as_flag, as_number, as_numbers
from hark_pin._progress import show_progress
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.dynamics.steps import Shock
from hark_pin.economy.clearing.household_type import HouseholdType
from hark_pin.economy.clearing.price_search import SearchOptions, clear
from hark_pin.economy.clearing.supply import AssetSupply, Clearing
from hark_pin.economy.clearing.terms import Terms
from hark_pin.economy.interface import Economy
from hark_pin.economy.transition.path import calc_transition, require_room
from hark_pin.economy.transition.responses import SolvedMarket, make_market_block
from hark_pin.errors import HarkPinWarning, InvalidInputError, _warn
from hark_pin.hark_io.checks.dependence import digest_own_inputs
from hark_pin.hark_io.checks.records import fingerprint_life, get_record
from hark_pin.hark_io.pricing import commit_trial
from hark_pin.hark_io.read.household import read_grid_request, read_household
from hark_pin.hark_io.read.paths import list_shocks
from hark_pin.hark_io.stated import update_model
from hark_pin.households.model import Household
from hark_pin.markets.base import StrictMarket
from hark_pin.markets.changes import add_government, find_ending, read_scenario
from hark_pin.results.dynamics import HouseholdBlock, Transition
from hark_pin.results.equilibrium import BondEquilibrium, Equilibrium

_MOST_GOODS_GAP, _USUAL_DATES = 2e-3, 300


class _Memo(NamedTuple):
    """The inputs of the last solve, and what it found."""

    inputs: object
    populations: list[CrossSection]
    terms: Terms


class StationaryMarket(StrictMarket):
    """A market whose subclass says which `Economy` its households live in."""

    equilibrium: Any = None
    _settings: tuple[str, ...]  # what the equilibrium depends on, besides the `Economy`
    _solved_for: _Memo | None = None
    _bracket: tuple[float, float] | None = None

    def calc_transition(
        self,
        shocks: Mapping[Shock, ArrayLike] | None = None,
        *,
        permanent: Mapping[Shock, ArrayLike] | None = None,
        initial: Equilibrium | BondEquilibrium | float | None = None,
        T: int | None = None,
        linear: bool = False,
        moved: ArrayLike | None = None,
    ) -> Transition:
        """The perfect-foresight path after news that arrives at date 0.

        The market is solved first if it needs to be, and keeps that equilibrium.

        Parameters
        ----------
        shocks : dict, optional
            Temporary deviations from date 0 on, of any shock of `NeutralMeasureMixin.calc_path`
            but prices, ``LivPrb`` and ``PermGroFac``; they change for every type. A capital
            market also takes ``TFP``. Every market takes the parameters of a `Government`; an
            entry of ``BondsToY`` is for the debt issued at that date, and due at the next.
        permanent : dict, optional
            Lasting additions to the same parameters, from date 0.
        initial : Equilibrium, BondEquilibrium or float, optional
            Start from the households of another equilibrium, or with everyone's assets multiplied
            by a number. The other's types must match these in number, length of life and Markov
            states; their other parameters may differ. From date 0, each cohort exceeds the last by
            this market's ``PopGroFac``, and has this market's mix of types.
        T : int, optional
            The number of dates to report; by default 300, doubled until the economy has settled.
            The path is always solved for as many dates as those need, and its errors include what
            is cut off.
        linear : bool
            Give the first-order response instead.
        moved : array, optional
            Households moved between Markov states, as in `NeutralMeasureMixin.calc_path`.

        Returns
        -------
        Transition
        """
        horizon = as_count("T", _USUAL_DATES if T is None else T, 2)
        linear = as_flag("linear", linear)
        require_room(self._read_economy(), horizon)
        with self._restoring_on_error():
            solved = self._get_solved()
            solved.require_dynamics()
            scenario = read_scenario(solved, shocks, permanent, initial, horizon, moved, T is None)
            solved = add_government(solved, scenario)
            ending = find_ending(solved, scenario.lasting, self.progress)
            reported = None if T is None else horizon
            return calc_transition(solved, ending, scenario, reported, linear, self.progress)

    def make_household_block(
        self,
        shocks: Shock | Sequence[Shock] = ("R", "wRte"),
        T: int = 300,
        names: Mapping[Shock, str] | None = None,
        *,
        UpdatePrb: float = 1.0,
    ) -> HouseholdBlock:
        """All the households, at the equilibrium, as a block for sequence-jacobian.

        The outputs are consumption ``C`` and end-of-period assets ``A``, in goods; and labour
        ``L``, if all households choose their hours.

        Parameters
        ----------
        shocks : list of str
            ``R`` (the return, passed on through any annuities), ``wRte`` (one in a bond market), or
            parameters of the agents. Annuities stay fair when ``LivPrb`` changes. Prices are
            before tax; a government's rates stay as they are. Pensions follow the wage, and so does
            all that is in its units, such as ``BoroCnstArt``.
        T : int
        names : dict, optional
            New names for outputs or shocks, such as ``{"wRte": "w"}``.
        UpdatePrb : float
            As in `NeutralMeasureMixin.calc_jacobian`.
        """
        horizon, update = as_count("T", T), as_number("UpdatePrb", UpdatePrb, 0.0, 1.0)
        with self._restoring_on_error(), show_progress("Finding Jacobians", self.progress):
            return make_market_block(
                self._get_solved(), list_shocks(shocks), horizon, names, update
            )

    def _read_economy(self) -> Economy:
        """It checks all of the market's parameters."""
        raise NotImplementedError

    def _is_exact(self) -> bool:
        """Whether the neutral measure's matrices add the households up."""
        return True

    def _make_types(self) -> list[HouseholdType]:
        return self._get_population()._make_types(self.annuities)

    def _make_supply(self) -> AssetSupply:
        return self._read_economy().make_supply(self._make_types())

    def _clear(self, bracket: Sequence[float] | None, noisy: bool = False) -> Any:
        with self._restoring_on_error():
            economy, supply = self._read_economy(), self._make_supply()
            self._bracket = read_bracket(bracket)
            options = SearchOptions(
                as_number("tolerance", self.tolerance),
                self.progress,
                self._bracket,
                noisy=noisy,
                preferred=self.equilibrium.R if self.equilibrium else None,
            )
            return self._commit(supply, economy, clear(supply, economy, options))

    def _commit(self, supply: AssetSupply, economy: Economy, clearing: Clearing) -> Any:
        supply.require_earnings(clearing.trial)
        equilibrium = economy.make_equilibrium(supply, clearing, self.progress)
        if not supply.is_compiled and abs(gap := equilibrium.goods_residual) > _MOST_GOODS_GAP:
            _warn(
                f"Spending {'exceeds' if gap < 0.0 else 'falls short of'} output by "
                f"{abs(gap):.2%}: the agents' own steps pay or take something, which the "
                "equilibrium takes to come from outside the economy. Make such taxes and transfers "
                "balance if it should not.",
                HarkPinWarning,
            )
        households = commit_trial(supply, trial := clearing.trial)
        self.equilibrium = equilibrium
        self._solved_for = _Memo(self._describe(households), trial.populations, trial.terms)
        return equilibrium

    def _describe(self, households: Iterable[Household]) -> object:
        """All that the equilibrium depends on."""
        settings = [np.asarray(getattr(self, name)).tolist() for name in self._settings]
        weights = self._read_weights().tolist()
        lives = list(map(fingerprint_life, households))
        solutions = [
            (record and (record.functions, record.list_changes(agent)), read_grid_request(agent))
            for agent, record in zip(self.agents, map(get_record, self.agents))
        ]
        own = [digest_own_inputs(agent) for agent in self.agents]
        return self._read_economy(), settings, weights, lives, solutions, own

    def _get_solved(self) -> SolvedMarket:
        for agent in self._get_population():
            update_model(agent)
        households = map(read_household, self.agents)
        if self._solved_for is None or self._solved_for.inputs != self._describe(households):
            self.solve() if self._bracket is None else self.solve(bracket=self._bracket)
        assert self._solved_for is not None
        _, populations, terms = self._solved_for
        solved = self._read_economy(), self._make_types(), populations, self.equilibrium, terms
        return SolvedMarket(
            *solved, self.annuities, self._is_exact(), self._get_population()._has_births()
        )


def read_bracket(bracket: ArrayLike | None) -> tuple[float, float] | None:
    if bracket is None:
        return None
    bounds = as_numbers("bracket", bracket).ravel().tolist()
    if len(bounds) != 2 or not max(bounds[0], 0.0) < bounds[1]:
        raise InvalidInputError(
            f"bracket must be a lower and a higher bound on the gross return R, such as "
            f"(0.99, 1.02), but is {bounds}."
        )
    return bounds[0], bounds[1]
