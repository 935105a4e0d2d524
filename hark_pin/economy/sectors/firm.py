"""The Cobb-Douglas firm."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from hark_pin.errors import InvalidInputError


@dataclass(frozen=True)
class Firm:
    """``Y = tfp * K**capital_share * L**(1 - capital_share)``. Arguments may be arrays."""

    capital_share: float
    depreciation: float
    tfp: Any = 1.0

    def calc_output(self, capital: Any, labour: Any) -> Any:
        return self.tfp * capital**self.capital_share * labour ** (1.0 - self.capital_share)

    def calc_return(self, capital_per_worker: Any) -> Any:
        product = self.capital_share * self.tfp * capital_per_worker ** (self.capital_share - 1.0)
        return 1.0 + product - self.depreciation

    def calc_wage(self, capital_per_worker: Any) -> Any:
        return (1.0 - self.capital_share) * self.tfp * capital_per_worker**self.capital_share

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
