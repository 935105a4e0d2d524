"""The lifetime utility of each cohort of one type, along a path and without it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hark_pin.dynamics.path import plan_path
from hark_pin.dynamics.steps import Timeline
from hark_pin.households.dates import Snapshot
from hark_pin.households.lifetime import Valuation
from hark_pin.households.model import Household
from hark_pin.households.utility import LifeSum, Prospects, Utility
from hark_pin.statistics.moments import require_law


def value_path(
    timeline: Timeline, dated: Sequence[Household], start: Snapshot
) -> tuple[Prospects, list[LifeSum]]:
    """What the survivors of ``start`` expect as of date 0, and the newborns of each date."""
    # One more date takes households back to the steady state's grid.
    dates = list(zip([*plan_path(timeline, dated), None], [*dated, timeline.steady]))
    sources = [start.sources]
    for plan, inputs in dates[:-1]:
        start = timeline.step_forward(plan, inputs, start)[0]
        sources.append(start.sources)
    prospects, newborns = timeline.movement.prospects, []
    for date, (plan, inputs) in reversed(list(enumerate(dates))):
        valuation = Valuation(timeline.move(plan, inputs), inputs)
        newborns.append(valuation.value_newborns(prospects))
        prospects = valuation.step_back(sources[date], prospects, discounts=date > 0)
    return prospects, newborns[:0:-1]


def value_rest(timeline: Timeline) -> tuple[Prospects, LifeSum]:
    """The same if the steady state goes on."""
    movement = timeline.movement
    valuation, ahead = Valuation(movement, timeline.household), movement.prospects
    alive = valuation.step_back(ahead.points, ahead, discounts=False)
    return alive, valuation.value_newborns(ahead)


def value_survivors(timeline: Timeline, prospects: Prospects, count: int) -> list[LifeSum]:
    """Per birth, for each of so many dates before 0, the earliest first.

    The ``prospects`` are by point of the steady state's grid. Taking them back to birth weights
    them by ``p**(1 - CRRA)``, and by the chance of living until date 0.
    """
    valuation = Valuation(timeline.movement, timeline.household)
    points = timeline.movement.get_points()
    prospects, cohorts = prospects._replace(points=points), []
    for _ in range(count):
        cohorts.append(valuation.value_newborns(prospects, counts=False))
        prospects = valuation.step_back(points, prospects, discounts=False, counts=False)
    return cohorts[::-1]


def value_immortals(timeline: Timeline, prospects: Prospects) -> LifeSum:
    """The mean over households who never die, and so belong to no cohort."""
    population, utility = timeline.population, Utility(1.0 - timeline.household.crra)
    require_law(population, utility.power, needs_wealth=True)
    mass = population.get_law(utility.power, utility.power or -1e-6).mass
    periods = np.broadcast_to(prospects.periods[..., None], mass.shape)
    is_held, level = mass != 0.0, population.demography.calc_level(utility.power)
    value = mass[is_held] @ (periods * utility(prospects.levels))[is_held]
    return LifeSum(level * value, np.vdot(mass, periods))
