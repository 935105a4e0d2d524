"""An economy in which households' assets are the capital of a Cobb-Douglas firm."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hark_pin._checks import as_numbers
from hark_pin._types import Array
from hark_pin.distribution.accuracy import check_income_grid
from hark_pin.economy.clearing.supply import AssetSupply, Clearing, Trial
from hark_pin.economy.clearing.terms import PerWorker, Terms
from hark_pin.economy.fiscal import PARAMETERS, Books, FiscalPolicy
from hark_pin.economy.interface import Economy, Ends, HouseholdPaths, Prices, append, prepend
from hark_pin.errors import InvalidInputError, NoEquilibriumError
from hark_pin.results.equilibrium import Equilibrium
from hark_pin.results.steady_state import make_steady_state


@dataclass(frozen=True)
class Firm:
    """``Y = tfp * K**capital_share * L**(1 - capital_share)``. Arguments may be arrays."""

    capital_share: float
    depreciation: float
    tfp: Any = 1.0

    @classmethod
    def paying(
        cls, gross_return: float, wage: float, per_worker: float, capital_share: float
    ) -> Firm:
        """The firm that pays some prices when it uses some capital per worker."""
        output, rate = wage / (1.0 - capital_share), gross_return - 1.0
        depreciation = capital_share * output / per_worker - rate if per_worker > 0.0 else math.inf
        if not 0.0 <= depreciation <= 1.0:
            raise NoEquilibriumError(
                f"No firm supports r = {rate:g}: households hold {per_worker:.5g} per worker, "
                f"which needs DeprRte = {depreciation:.5g}, outside 0 to 1. "
                f"{'Lower' if depreciation < 0.0 else 'Raise'} r or DiscFac."
            )
        return cls(capital_share, depreciation, output / per_worker**capital_share)

    def calc_output(self, capital: Any, labour: Any) -> Any:
        return self.tfp * capital**self.capital_share * labour ** (1.0 - self.capital_share)

    def calc_return(self, capital_per_worker: Any) -> Any:
        product = self.capital_share * self.tfp * capital_per_worker ** (self.capital_share - 1.0)
        return 1.0 + product - self.depreciation

    def calc_wage(self, capital_per_worker: Any) -> Any:
        return (1.0 - self.capital_share) * self.tfp * capital_per_worker**self.capital_share

    def calc_return_at_ratio(self, capital_to_output: float) -> float:
        return 1.0 + self.capital_share / capital_to_output - self.depreciation

    def calc_capital_over_wages(self, gross_return: float) -> float:
        per_product = self.capital_share / (1.0 - self.capital_share)
        return per_product / (gross_return - (1.0 - self.depreciation))

    def find_capital_per_worker(self, gross_return: float) -> float:
        """`calc_capital_per_worker`, refused if floating point cannot hold it."""
        product = gross_return - 1.0 + self.depreciation
        digits = math.log10(self.capital_share * self.tfp / product) / (1.0 - self.capital_share)
        if abs(digits) > 150.0:
            raise InvalidInputError(
                f"With CapShare = {self.capital_share:g} and TFP = {self.tfp:g}, capital per "
                f"worker would be 1e{digits:.0f}. Lower CapShare, or set TFP near "
                f"{product / self.capital_share:.3g}."
            )
        return self.calc_capital_per_worker(gross_return)

    def calc_capital_per_worker(self, gross_return: Any) -> Any:
        product = gross_return - 1.0 + self.depreciation
        return (product / (self.capital_share * self.tfp)) ** (1.0 / (self.capital_share - 1.0))


@dataclass(frozen=True)
class CapitalEconomy(Economy):
    """Households also hold any public debt, which pays the same return.

    A path's unknowns are the logs of capital per worker; and, if there is a government, then those
    of the share of wages that it leaves.
    """

    firm: Firm
    government: FiscalPolicy = FiscalPolicy()

    scanned, watched = (2e-3, 10.0), "K"

    @property
    def demand_name(self) -> str:  # type: ignore[override]
        return "the firm's demand for capital" + " plus the debt" * bool(self.government.debt)

    def get_parameters(self) -> dict[str, Any]:
        return {"TFP": self.firm.tfp} | self.government.get_parameters()

    def change(self, additions: Mapping[Any, float | Array]) -> CapitalEconomy:
        tfp = self.firm.tfp + additions.get("TFP", 0.0)
        as_numbers("TFP along the path", tfp, 0.0, exclusive=True)
        is_fiscal = not additions.keys().isdisjoint(PARAMETERS)
        government = self.government.change(additions, is_fiscal)
        return CapitalEconomy(replace(self.firm, tfp=tfp), government)

    @property
    def least_return(self) -> float:
        return 1.0 - self.firm.depreciation

    def calc_ratios(self, gross_return: float) -> tuple[float, float]:
        output = 1.0 / (1.0 - self.firm.capital_share)
        return output, self.firm.calc_capital_over_wages(gross_return)

    def calc_wage(self, gross_return: float) -> float:
        with np.errstate(over="ignore"):  # An equilibrium that floats cannot hold is refused later.
            per_worker = self.firm.calc_capital_per_worker(np.float64(gross_return))
        return float(self.firm.calc_wage(per_worker))

    def support(
        self, supply: AssetSupply, gross_return: float, wage: float
    ) -> tuple[CapitalEconomy, Trial]:
        """The households at given prices, and the economy whose firm pays those."""
        government, trend, share = self.government, supply.trend, self.firm.capital_share

        def open_books(seen: PerWorker) -> Books:
            return government.accept_assets(gross_return, trend, 1.0 / (1.0 - share), seen)

        def offer(seen: PerWorker) -> Terms:
            terms = government.set_terms(open_books(seen), trend, wage)
            government.require_payable(terms)
            return terms

        trial = supply.solve_at(offer)
        books = open_books(supply.seen)
        firm = Firm.paying(gross_return, wage, wage * (books.assets - books.debt), share)
        return replace(self, firm=firm), trial

    def accept(self, trial: Trial, evaluations: int = 1) -> Clearing:
        """Where no price can adjust, an error in assets passes whole into capital."""
        return Clearing(trial, evaluations, 1.0 / (1.0 - self.firm.capital_share))

    def make_equilibrium(
        self, supply: AssetSupply, clearing: Clearing, progress: bool
    ) -> Equilibrium:
        firm, trial, labour, trend = self.firm, clearing.trial, clearing.trial.labour, supply.trend
        per_worker = firm.find_capital_per_worker(trial.terms.gross_return)
        capital, wage = per_worker * labour, firm.calc_wage(per_worker)
        fiscal, net_wage = self.report_government(supply, trial, wage), (1 - trial.terms.tax) * wage
        output, consumption = firm.calc_output(capital, labour), net_wage * trial.totals.consumption
        check_income_grid(trial.totals.income_found, 1.0)
        leakage = net_wage * trial.calc_leakage(trend)
        investment = (trend - 1.0 + firm.depreciation) * capital
        # What an error in households' assets, in units of their wage, does to capital.
        elasticity = clearing.slope * (1.0 - firm.capital_share)  # of excess supply in capital
        share = capital / (abs(capital + fiscal["B"]) + self._calc_cushion() * wage * labour)
        effect = share * net_wage / (trend * elasticity)
        steady = make_steady_state(trial.members, progress, net_wage)
        return Equilibrium(
            K=capital,
            L=labour,
            Y=output,
            C=consumption,
            R=trial.terms.gross_return,
            wRte=wage,
            KtoY=capital / output,
            TFP=firm.tfp,
            DeprRte=firm.depreciation,
            leakage=leakage,
            capital_residual=(net_wage * trial.totals.assets / trend - fiscal["B"]) / capital - 1.0,
            goods_residual=(output - consumption - investment - fiscal["G"] - leakage) / output,
            K_se=effect * trial.totals.assets_se or None,
            iterations=clearing.evaluations,
            steady_state=steady,
            K_error=effect * steady.P * steady.A_error,
            **fiscal,
        )

    def calc_scale(self, supply: AssetSupply) -> float:
        return 2.0 * self._calc_cushion() * supply.labour

    def _calc_cushion(self) -> float:
        """A government that owns capital may leave households none, which is no scale for a gap."""
        return max(-self.government.debt, 0.0)

    def make_unknowns(self, ends: Ends) -> Array:
        resting = [ends.last.K / ends.last.L, 1.0 - ends.last.LbrTaxRte]
        return np.log(resting[: 1 + self.government.is_given]).repeat(ends.horizon)

    def measure_gaps(self, series: Mapping[str, Array], last: Equilibrium) -> Array:
        per_worker = series["K"] / series["L"] / (last.K / last.L) - 1.0
        taxes = series.get("LbrTaxRte", 0.0 * per_worker + last.LbrTaxRte) - last.LbrTaxRte
        return np.array([per_worker, taxes])

    def require_start(self, ends: Ends) -> None:
        if not (capital := ends.first_assets - ends.first_debt) > 0.0:
            raise InvalidInputError(f"Initial capital is {capital:.4g}; it must be positive.")
        super().require_start(ends)

    def guess_least_taxes(self, ends: Ends) -> Array:
        """As if capital stayed as it is."""
        first = (ends.first_assets - ends.first_debt) / ends.labour
        per_worker, labour = np.full(ends.horizon, first), np.full(ends.horizon, ends.labour)
        pensions = self.government.calc_pensions(self.firm.calc_wage(per_worker), ends.retirees)
        return self.government.calc_tax(self._open_books(per_worker, labour, pensions, ends))

    def calc_household_inputs(self, unknowns: Array, ends: Ends) -> Prices:
        per_worker, taxes = self._split(unknowns)
        return self.tax_prices(
            self.firm.calc_return(per_worker), self.firm.calc_wage(per_worker), taxes
        )

    def calc_residuals(self, unknowns: Array, households: HouseholdPaths, ends: Ends) -> Array:
        per_worker, taxes = self._split(unknowns)
        books = self._open_books(per_worker, households.labour, households.pensions, ends)
        # What the government owns counts as supply, so that both sides are positive.
        owned = np.maximum(-books.debt, 0.0)
        held = prepend(ends.first_assets, households.saving[..., :-1])
        gaps = [np.log((held + owned) / (books.assets + owned))]
        if self.government.is_given:
            gaps.append(self.government.measure_budget(books, taxes, ends.last.LbrTaxRte))
        return np.concatenate(gaps, axis=-1)

    def make_accounts(
        self, unknowns: Array, households: HouseholdPaths, ends: Ends
    ) -> dict[str, Any]:
        per_worker, taxes = self._split(unknowns)
        books = self._open_books(per_worker, households.labour, households.pensions, ends)
        capital = prepend(ends.first_assets, households.saving[:-1]) - books.debt
        gaps = capital / (per_worker * households.labour) - 1.0
        columns = {
            "K": capital,
            "L": households.labour,
            "Y": self.firm.calc_output(capital, households.labour),
            "C": households.consumption,
            "R": books.gross_return,
            "wRte": self.firm.calc_wage(per_worker),
            "TFP": self.firm.tfp,
            "residual": append(gaps[1:], 0.0),
        }
        return columns | self.government.report_path(books, taxes)

    def _split(self, unknowns: Array) -> tuple[Array, Any]:
        """Capital per worker, and the tax on wages."""
        if not self.government.is_given:
            return np.exp(unknowns), 0.0
        per_worker, kept = np.split(np.exp(unknowns), 2, axis=-1)
        return per_worker, 1.0 - kept

    def _open_books(self, per_worker: Array, labour: Array, pensions: Any, ends: Ends) -> Books:
        firm, capital = self.firm, per_worker * labour
        output, wages = firm.calc_output(capital, labour), firm.calc_wage(per_worker) * labour
        # Output after the last date is taken to be that date's.
        due = self.government.debt * np.concatenate([output[..., 1:], output[..., -1:]], axis=-1)
        debt, returns = prepend(ends.first_debt, due[..., :-1]), firm.calc_return(per_worker)
        return Books(returns, output, wages, pensions, capital + debt, debt, ends.trend * due)
