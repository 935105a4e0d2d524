"""The standard budget as a model: its problem, its fused kernels and its solutions for HARK."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.dynamics.fake_news import calc_news
from hark_pin.dynamics.steps import Perturbation, Timeline
from hark_pin.households.course import Course
from hark_pin.households.dates import Snapshot
from hark_pin.households.model import Household, Model, Policy
from hark_pin.models.standard.announcement import Announcement
from hark_pin.models.standard.fake_news import EulerNews
from hark_pin.models.standard.path import EulerPath
from hark_pin.models.standard.policy import BudgetProblem
from hark_pin.models.standard.solutions import make_solutions, read_continuation


@dataclass(frozen=True)
class BudgetModel(Model):
    problem_type: type[BudgetProblem] = BudgetProblem

    def make_problem(
        self, household: Household, last: tuple[Any, ...] | None = None
    ) -> BudgetProblem:
        return self.problem_type(household, last)

    def calc_news(
        self,
        timeline: Timeline,
        shocks: Sequence[Perturbation],
        horizon: int,
        further: Sequence[str],
    ) -> Array | None:
        with_share = "Share" in further and self.problem_type.sets_excess_share
        fused = ["C", "A", *["Share"] * with_share]
        news = EulerNews(timeline, shocks, horizon, with_share).add_up()
        if splurge := timeline.household.splurge:
            news[:, :1] += splurge * calc_news(timeline, shocks, ["Y"], horizon)
        if others := [name for name in further if name not in fused]:
            news = np.hstack([news, calc_news(timeline, shocks, others, horizon)])
        rows = [[*fused, *others].index(name) for name in ("C", "A", *further)]
        return news if rows == sorted(rows) else news[:, rows]

    def follow_path(
        self,
        timeline: Timeline,
        course: Course,
        start: Snapshot,
        horizon: int,
        outputs: Sequence[str],
    ) -> dict[str, Array] | None:
        household = timeline.household
        if (household.cycles == 0) != (household.max_age is None):
            return None  # All ages share a date's choices, so dates are better taken in turn.
        return EulerPath(timeline, course, start, horizon).add_up(outputs)

    def announce(self, timeline: Any, payment: Any, dated: Any, plans: Any, points: int) -> Any:
        return Announcement(timeline, payment, dated, plans, points)

    def read_ending(self, solution: Any, household: Household) -> tuple[Any, ...]:
        return tuple(read_continuation(solution, household))

    def write(
        self, agent: Agent, dated: Household, problem: Any, plan: Any, last: Any
    ) -> list[Any]:
        lines, solved = problem.sample(plan), dated.before_terminal
        if dated.lives_terminal:  # HARK keeps that period as the terminal solution.
            lines = lines.select(slice(solved.periods))
        solutions, terminal = make_solutions(agent, solved, lines, problem.get_ending(dated), last)
        return self.complete(agent, solved, lines, solutions, terminal) + [terminal] * (
            dated.cycles > 0
        )

    def complete(
        self,
        agent: Agent,
        household: Household,
        policy: Policy,
        solutions: list[Any],
        terminal: Any,
    ) -> list[Any]:
        """Add any further choices to the solutions of consumption."""
        return solutions


STANDARD = BudgetModel()
