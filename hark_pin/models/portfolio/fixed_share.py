"""HARK's functions for one who cannot change the share in this period, but can in the next.

Nobody follows them if all can adjust, so they are worked out only when they are first used. Stored
agents name both classes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioSolution
from HARK.interpolation import (
    IdentityFunction,
    LinearInterp,
    LinearInterpOnInterp1D,
    MargValueFuncCRRA,
)

from hark_pin._caching import cached_property
from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.households.model import Household

_THINNING = 4  # The solution's own samples are more than a table by share needs.


@dataclass(frozen=True, eq=False)
class FixedShare:
    assets: Array
    shares: Array
    later_cons: Any
    later_value: Any
    safe: float
    excess: Array
    growth: Array
    income: Array
    weights: Array  # probabilities, discounted
    crra: float
    glow: float
    shift: float

    @classmethod
    def of(
        cls, agent: Agent, household: Household, period: int, assets: Array, ahead: Any
    ) -> FixedShare:
        """``ahead`` is the next period's solution, with or without a portfolio."""
        move, (factor, shift) = household.beliefs[period % household.periods], household.bequest
        cons, value = (
            getattr(ahead, f"{x}Adj", None) or getattr(ahead, x) for x in ("cFunc", "vFunc")
        )
        # With log utility the value also has a term in the growth of income.
        value = value if agent.vFuncBool and household.crra != 1.0 else None
        safe, excess, growth, income = (x[0] for x in move.arrays[:4])
        risk = safe, excess, growth, income, move.discount * move.prob[0]
        glow = factor * (1.0 - move.survival.item())
        return cls(assets, agent.ShareGrid, cons, value, *risk, household.crra, glow, shift)

    @cached_property
    def tables(self) -> dict[str, LinearInterpOnInterp1D]:
        """Consumption, and the slope of value in the share, on HARK's grid of shares."""
        assets = np.union1d(self.assets[::_THINNING], self.assets[-1:])
        cons, slopes = zip(*(self._invert_euler(assets, share) for share in self.shares))
        return {
            "cFunc": LinearInterpOnInterp1D(list(cons), self.shares),
            "dvdsFunc": LinearInterpOnInterp1D(list(slopes), self.shares),
        }

    def calc_value(self, mNrm: Any, Share: Any) -> Any:
        cash, shares = np.broadcast_arrays(np.asarray(mNrm, dtype=float), Share)
        cons, power = self.tables["cFunc"](cash, shares), 1.0 - self.crra
        assets = np.maximum(cash - cons, 0.0)
        later = self.growth**power * self.later_value(self._calc_cash(assets, shares))
        estate = self.glow and self.glow * (assets + self.shift) ** power
        return (cons**power + estate) / power + self._expect(later)

    def _invert_euler(self, assets: Array, share: float) -> tuple[LinearInterp, LinearInterp]:
        with np.errstate(all="ignore"):  # With no income, marginal utility is infinite at zero.
            later = self.growth * self.later_cons(self._calc_cash(assets, np.array(share)))
            marginal = later**-self.crra
            estate = self.glow and self.glow * (assets + self.shift) ** -self.crra
            worth = self._expect((self.safe + share * self.excess) * marginal) + estate
            cons, slope = worth ** (-1.0 / self.crra), assets * self._expect(self.excess * marginal)
        if not worth.any():  # Death is certain, and nothing is left.
            return LinearInterp([0.0, 1.0], [0.0, 1.0]), LinearInterp([0.0, 1.0], [0.0, 0.0])
        kept = (cons > 0.0) & np.isfinite(cons)
        cash = np.append(assets[0], (assets + cons)[kept])
        cons, slope = (LinearInterp(cash, np.append(0.0, x[kept])) for x in (cons, slope))
        return cons, slope

    def _calc_cash(self, assets: Array, shares: Array) -> Array:
        returns = self.safe + shares[..., None] * self.excess
        return returns * assets[..., None] / self.growth + self.income

    def _expect(self, values: Array) -> Array:
        return np.where(self.weights > 0.0, values, 0.0) @ self.weights


@dataclass(frozen=True, eq=False)
class Deferred:
    """It acts as one of the `FixedShare.tables`."""

    source: FixedShare
    name: str

    def __call__(self, mNrm: Any, Share: Any) -> Any:
        return self.source.tables[self.name](*np.broadcast_arrays(np.asarray(mNrm, float), Share))

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # Copying asks for these before there is a source.
            raise AttributeError(attribute)
        return getattr(self.source.tables[self.name], attribute)


def make_portfolio_solution(plain: Any, fixed: FixedShare) -> PortfolioSolution:
    marginal = MargValueFuncCRRA(None, fixed.crra)  # It would copy the function.
    marginal.cFunc = Deferred(fixed, "cFunc")
    solution = PortfolioSolution(
        cFuncAdj=plain.cFunc,
        ShareFuncAdj=plain.ShareFunc,
        vFuncAdj=plain.vFunc,
        vPfuncAdj=plain.vPfunc,
        cFuncFxd=marginal.cFunc,
        ShareFuncFxd=IdentityFunction(i_dim=1, n_dims=2),
        vFuncFxd=None if fixed.later_value is None else fixed.calc_value,
        dvdmFuncFxd=marginal,
        dvdsFuncFxd=Deferred(fixed, "dvdsFunc"),
        AdjPrb=1.0,
    )
    solution.hNrm, solution.MPCmin = plain.hNrm, plain.MPCmin
    return solution
