"""The government's budget, which a tax on wages balances at every date."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hark_pin._checks import as_numbers
from hark_pin._types import Array
from hark_pin.dynamics.steps import add_exactly
from hark_pin.economy.clearing.terms import PerWorker, Terms
from hark_pin.errors import InvalidInputError, NoEquilibriumError

PARAMETERS = ("GovToY", "BondsToY", "CapTaxRte", "PensionRte")
_LEAST_RETURN = 1e-7


class Books(NamedTuple):
    """One date's amounts in any one unit, or arrays of them by date."""

    gross_return: Any
    output: Any
    wages: Any  # all that workers earn, before tax
    pensions: Any
    assets: Any  # capital and debt at the start of the date
    debt: Any
    issued: Any  # the debt that is sold at the date


@dataclass(frozen=True)
class FiscalPolicy:
    """Along a path the numbers are arrays by date, and ``debt`` is that issued at each."""

    spending: Any = 0.0  # over output
    debt: Any = 0.0  # over the output of the date when it is due
    capital_tax: Any = 0.0
    pension: Any = None  # over the wage before tax
    is_given: bool = False  # whether it does anything that users see the accounts of
    has_stated_pension: bool = True  # or else it pays the retired what their own parameters say

    def get_parameters(self) -> dict[str, Any]:
        return dict(zip(PARAMETERS, (self.spending, self.debt, self.capital_tax, self.pension)))

    def change(self, additions: Mapping[Any, float | Array], is_given: bool) -> FiscalPolicy:
        values = self.get_parameters()
        for name in values.keys() & additions.keys():
            if values[name] is None:
                raise InvalidInputError(
                    "PensionRte cannot change, since nobody in this market has a pension. Set "
                    "the agents' T_retire, and the government's PensionRte."
                )
            values[name] = add_exactly(values[name], additions[name])
            require_in_range(name, values[name], " along the path")
        spending, debt, capital_tax, pension = values.values()
        flags = self.is_given or is_given, self.has_stated_pension
        return FiscalPolicy(spending, debt, capital_tax, pension, *flags)

    def calc_net_return(self, gross_return: Any) -> Any:
        return np.maximum(gross_return - self.capital_tax * (gross_return - 1.0), _LEAST_RETURN)

    def calc_pensions(self, wage: Any, retirees: float) -> Any:
        return 0.0 if self.pension is None else self.pension * wage * retirees

    def calc_tax(self, books: Books) -> Any:
        """The rate on wages that balances the budget."""
        outlays = self.spending * books.output + books.pensions + books.gross_return * books.debt
        return (outlays - books.issued - self._tax_capital(books)) / books.wages

    def report(self, books: Books, tax: Any) -> dict[str, Any]:
        """The accounts, by the names that users see."""
        return {
            "B": books.debt,
            "G": self.spending * books.output,
            "pensions": books.pensions,
            "revenue": tax * books.wages + self._tax_capital(books),
            "LbrTaxRte": tax,
        }

    def report_path(self, books: Books, taxes: Any) -> dict[str, Any]:
        """The columns that a government adds to a transition."""
        if not self.is_given:
            return {}
        return self.report(books, taxes) | {"budget_residual": self.calc_surplus(books, taxes)}

    def calc_surplus(self, books: Books, tax: Any) -> Any:
        """What a tax on wages leaves over, as a share of output."""
        return (tax - self.calc_tax(books)) * books.wages / books.output

    def measure_budget(self, books: Books, tax: Any, resting_tax: float) -> Any:
        """The surplus, scaled so that its slope in the log of ``1 - tax`` is the same at all."""
        return self.calc_surplus(books, tax) * (1.0 - resting_tax) / (1.0 - tax)

    def _tax_capital(self, books: Books) -> Any:
        return self.capital_tax * (books.gross_return - 1.0) * books.assets

    # At rest. Output and capital are given over all that workers earn.

    def open_books(
        self, gross_return: float, trend: float, output: float, capital: float, retirees: float
    ) -> Books:
        debt, pensions = self.debt * output, self.calc_pensions(1.0, retirees)
        return Books(gross_return, output, 1.0, pensions, capital + debt, debt, trend * debt)

    def set_terms(self, books: Books, trend: float, wage: float) -> Terms:
        tax, net_return = self.calc_tax(books), float(self.calc_net_return(books.gross_return))
        if not tax < 1.0:
            return Terms(books.gross_return, net_return, math.inf, tax)
        pension = None if self.pension is None else self.pension / (1.0 - tax)
        demand = trend * books.assets / (1.0 - tax)
        return Terms(books.gross_return, net_return, demand, tax, pension, (1.0 - tax) * wage)

    def accept_assets(
        self, gross_return: float, trend: float, output: float, seen: PerWorker
    ) -> Books:
        """The books when the firm uses whatever households hold beyond the debt."""
        books = self.open_books(gross_return, trend, output, 0.0, seen.retirees)
        held = seen.assets / trend  # in units of the wage after tax
        kept = 1.0 - self.calc_tax(books._replace(assets=0.0))
        kept /= 1.0 - self._tax_capital(books._replace(assets=held))
        return books._replace(assets=kept * held)

    # Refusals

    def require_retirees(self, retirees: float) -> None:
        is_stated = self.pension is not None and self.has_stated_pension
        if is_stated and np.max(self.pension) > 0.0 and not retirees > 0.0:
            raise InvalidInputError(
                f"PensionRte is {np.max(self.pension):g}, but nobody is retired. The retired are "
                "those older than T_retire, where newborns have age 0; it must be at least 1, and "
                "their transitory shock must be positive. Set it, or leave PensionRte at None."
            )

    def require_payable(self, terms: Terms) -> None:
        if not terms.tax < 1.0:
            raise NoEquilibriumError(
                self.explain_tax(f"At R = {terms.gross_return:.4g}", terms.tax)
            )

    def explain_tax(self, when: str, tax: float) -> str:
        return (
            f"{when} the government would need a tax rate of {tax:.0%} on wages, and LbrTaxRte "
            f"must be under 100%. {self.advise()}"
        )

    def advise(self) -> str:
        costs = {x: y for x, y in self.get_parameters().items() if x != "CapTaxRte"}
        listed = [
            f"{x} (now {np.max(y):g})" for x, y in costs.items() if np.any(y) and np.max(y) > 0
        ]
        return f"Lower {' or '.join(listed)}." if listed else "Move CapTaxRte and BondsToY to zero."


def require_in_range(name: str, value: Any, where: str = "") -> None:
    values = as_numbers(name + where, value, 0.0 if name in ("GovToY", "PensionRte") else -math.inf)
    if name == "CapTaxRte" and values.max() >= 1.0:
        raise InvalidInputError(
            f"CapTaxRte{where} is {values.max():g}, a tax of 100% or more. Give a fraction under 1."
        )
