"""The Cobb-Douglas firm."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from hark_pin.errors import InvalidInputError, NoEquilibriumError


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
