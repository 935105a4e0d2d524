"""A household with a risky asset, whose share it may choose."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioConsumerType
from HARK.interpolation import (
    ConstantFunction,
    LinearInterp,
)

from hark_pin._checks import as_number
from hark_pin._hark import Agent, read_univariate
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.households.demography import Demography
from hark_pin.households.model import Household, Policy
from hark_pin.households.moves import Cycle, Holdings, Move
from hark_pin.kernels.shares import step_portfolios
from hark_pin.models.bequests.model import BequestProblem
from hark_pin.models.portfolio.derivative import differentiate_shares
from hark_pin.models.portfolio.fixed_share import FixedShare, make_portfolio_solution
from hark_pin.models.standard.budget import BudgetBehaviour
from hark_pin.models.standard.euler import Continuation, Dates
from hark_pin.models.standard.lottery import Lottery
from hark_pin.models.standard.model import STANDARD, BudgetModel
from hark_pin.models.standard.policy import BudgetProblem, ShareSlopes
from hark_pin.numerics.operator import Operator


class PortfolioProblem(BudgetProblem):
    sets_excess_share = True

    @property
    def chooses_share(self) -> bool:
        return cast(PortfolioModel, self.household.model).chooses_share

    def restrict(self, today: Household, stack: Move, limits: Array) -> tuple[Move, Array]:
        if limits.any():
            raise UnsupportedModelError(
                f"BoroCnstArt reaches {limits[limits != 0.0][0]:g}, but a household with a risky "
                "asset must have a limit of 0, as in HARK. Leave it unchanged."
            )
        return super().restrict(today, stack, limits)

    def sample(self, policy: Policy) -> Policy:
        lines = super().sample(policy)
        if self.chooses_share:
            lines.excess_share[:] = _interpolate_shares(policy, lines.assets)
        return lines

    def step(
        self,
        dates: Dates,
        held: Holdings,
        move: Move,
        ahead: Continuation,
        derivative: Lottery | None = None,
    ) -> tuple[Array, Array]:
        cons = np.empty(held.assets.shape)
        stacked = Holdings(held.assets[None], held.excess_share[None])
        self.step_together(dates, stacked, move.stacked, ahead.select(None), cons[None])
        if dates.today.crra != dates.tomorrow.crra:
            return super().step(dates, held, move, ahead, derivative)
        if derivative is None:
            return cons, np.ones(cons.shape)
        # It is the standard step's, at the shares that have just been set.
        return cons, super().step(dates, held, move, ahead, derivative)[1]

    def step_together(
        self, dates: Dates, held: Holdings, stack: Move, ahead: Continuation, out: Array
    ) -> None:
        if not self.chooses_share:
            held.excess_share[:] = dates.today.rich_excess_share
        step_portfolios(held, self.chooses_share, stack.arrays, dates.tomorrow.crra, ahead, out)

    def differentiate_step(
        self, held: Holdings, move: Move, ahead: Continuation
    ) -> tuple[Operator, ShareSlopes | None]:
        if not self.chooses_share:
            return super().differentiate_step(held, move, ahead)
        lottery = Lottery.allocate(held.assets, move, ahead.cons.shape[1])
        crra = self.household.crra
        # A step would set the shares again, and so must not have the policy's own.
        row_scale = self.step(
            self.at_rest, Holdings(held.assets, held.excess_share.copy()), move, ahead, lottery
        )[1]
        return differentiate_shares(held, move, crra, ahead, lottery, row_scale)

    def make_behaviour(self, demography: Demography, policy: Policy) -> BudgetBehaviour:
        """Its Euler errors come from the standard step, which sums over all outcomes at once."""
        return BudgetBehaviour(demography, policy)


class PortfolioBequestProblem(BequestProblem, PortfolioProblem):
    """The estate is valued before its return, so it leaves the rule for the share as it is."""

    def restrict(self, today: Household, stack: Move, limits: Array) -> tuple[Move, Array]:
        least, worst = -today.bequest.shift, stack.income[stack.prob > 0.0].min()
        if least > worst:
            raise InvalidInputError(
                f"BeqShift is {-least:g}, so every estate must exceed {least:g}, but the worst "
                f"income is {worst:g}, and a risky asset may be lost. Raise BeqInt."
            )
        return super().restrict(today, stack, limits)

    def make_behaviour(self, demography: Demography, policy: Policy) -> BudgetBehaviour:
        return BudgetBehaviour(
            demography, policy, BequestProblem(self.household, self.last).step_each
        )


@dataclass(frozen=True)
class PortfolioModel(BudgetModel):
    chooses_share: bool = False
    safe: BudgetModel = STANDARD  # the same household with no risky asset

    @classmethod
    def of(cls, agent: Agent, safe: BudgetModel) -> PortfolioModel:
        chooses = agent.RiskyShareFixed is None or isinstance(agent, PortfolioConsumerType)
        has_bequest = safe.problem_type is BequestProblem
        return cls(PortfolioBequestProblem if has_bequest else PortfolioProblem, chooses, safe)

    def list_inputs(self, agent: Agent) -> list[str]:
        return [*(self.safe.list_inputs(agent) or ["CRRA"]), "RiskyDstn", "RiskyShareFixed"]

    def read(self, agent: Agent, household: Household) -> Household:
        is_seasonal = household.moves is not household.beliefs  # HARK's entries are then one ahead.
        beliefs = moves = _add_risks(agent, household.beliefs, is_seasonal)
        if is_seasonal:
            moves = _add_risks(agent, household.moves, is_seasonal)
        if self.chooses_share:
            share = float(np.mean(agent.ShareLimit))
        else:
            share = as_number("RiskyShareFixed", agent.RiskyShareFixed)
        birth, first_share = household.birth, share * (not isinstance(agent, PortfolioConsumerType))
        birth = replace(
            birth,
            move=_add_risk(agent, birth.move, 0),
            excess_share=birth.excess_share + first_share,
        )
        risky = replace(
            household, beliefs=beliefs, moves=moves, birth=birth, rich_excess_share=share
        )
        return self.safe.read(agent, risky)

    def complete(
        self,
        agent: Agent,
        household: Household,
        policy: Policy,
        solutions: list[Any],
        terminal: Any,
    ) -> list[Any]:
        for period, solution in enumerate(solutions):
            solution.ShareFunc = ConstantFunction(household.rich_excess_share)
            if self.chooses_share:
                solution.ShareFunc = _interpolate(
                    policy.cash[period, 0], policy.excess_share[period, 0]
                )
        if not isinstance(agent, PortfolioConsumerType):
            return solutions
        following = [*solutions[1:], terminal if household.cycles else solutions[0]]
        return [
            make_portfolio_solution(
                plain, FixedShare.of(agent, household, period, assets[0], ahead)
            )
            for period, (plain, assets, ahead) in enumerate(
                zip(solutions, policy.assets, following)
            )
        ]


def _add_risks(agent: Agent, safe: Cycle, offset: int) -> Cycle:
    if hasattr(agent.RiskyDstn, "__getitem__"):
        return Cycle.of(_add_risk(agent, x, (t + offset) % len(safe)) for t, x in enumerate(safe))
    stack = _add_risk(agent, safe.stack, 0)
    return Cycle(stack, [stack.prob.size // safe.stack.prob.size * x for x in safe.widths])


def _add_risk(agent: Agent, move: Move, period: int) -> Move:
    """Cross the income shocks with a period's risky return."""
    dstn = agent.RiskyDstn[period] if hasattr(agent.RiskyDstn, "__getitem__") else agent.RiskyDstn
    returns, chances = read_univariate(dstn, "RiskyDstn", positive=True)
    arrays = (move.prob, move.growth, move.income, move.employed)
    prob, growth, income, employed = (np.repeat(x, returns.size, axis=-1) for x in arrays)
    prob = prob * np.tile(chances, move.prob.shape)
    excess = np.tile(returns, move.prob.shape) - move.gross[..., None]
    return replace(move, excess=excess, growth=growth, income=income, prob=prob, employed=employed)


def _interpolate_shares(policy: Policy, assets: Array) -> Array:
    """At the ``assets`` of `straighten`. The risky holding is nearly linear in them.

    In a cell where the share reaches one, the holding follows the line of the neighbour where it
    does not, since a chord would cut the kink off.
    """
    gridpoints, holding = policy.assets, policy.assets * policy.excess_share
    slopes = np.diff(holding) / np.maximum(np.diff(gridpoints), 1e-300)
    is_bound = policy.excess_share == 1.0
    leaves, reaches = is_bound[..., :-1] > is_bound[..., 1:], is_bound[..., :-1] < is_bound[..., 1:]
    leaves[..., -1] = reaches[..., :2] = False
    slopes = np.where(
        leaves, np.roll(slopes, -1, -1), np.where(reaches, np.roll(slopes, 1, -1), slopes)
    )
    at_zero = holding - gridpoints * np.append(slopes, slopes[..., -1:], -1)
    at_zero = np.where(leaves, holding[..., 1:] - slopes * gridpoints[..., 1:], at_zero[..., :-1])
    shares = policy.excess_share[..., -1:] + np.zeros(assets.shape)
    inner = assets[..., :-1].reshape(*slopes.shape, -1)
    found = slopes[..., None] + at_zero[..., None] / np.maximum(inner, 1e-300)
    found[..., :2, :] = policy.excess_share[..., 2:3, None]  # Up to the least saving it is level.
    shares[..., :-1] = found.reshape(*assets.shape[:-1], -1).clip(0.0, 1.0)
    return shares


def _interpolate(cash: Array, shares: Array) -> LinearInterp:
    first = cash.searchsorted(cash[0], "right") - 1  # At a natural limit the first samples repeat.
    shares = shares[first:].copy()
    shares[-1] = shares[-2]  # A level end keeps the share within its bounds at any cash.
    return LinearInterp(cash[first:], shares)
