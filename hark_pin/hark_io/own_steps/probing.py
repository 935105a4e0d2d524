"""Find what one period of an agent's own steps draws, and check that it needs nothing hidden."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hark_pin._checks import require_size
from hark_pin._types import Array
from hark_pin.hark_io.own_steps.one_period import (
    BEFORE_CHOICE,
    TRIAL_COUNT,
    Batch,
    Setting,
    StepRunner,
)
from hark_pin.hark_io.own_steps.stand_ins import Draw
from hark_pin.households.model import Household
from hark_pin.households.tables.steps import RouteKey

_WATCHED = TRIAL_COUNT // 2  # The rest are the other households.
_MOST_AGES, _DATES = 1000, 400  # that are each tried, if the steps read the age or the date
_TRIED_PER_AGE, _OUTCOMES_TRIED = 64, 2e5
NEWBORN_INCOME = (
    "set newborns' pLvl in sim_birth, or make their normalised assets depend on it. Give their "
    "income in pLogInitMean and pLogInitStd, or in pLvlInitDstn, and set only aNrm there"
)
_PROBLEMS = {
    "pLvl": "make normalised outcomes depend on the level of permanent income, and do not scale",
    "t_age": "keep changing with t_age. Set T_age below 1,000, or write the ages out as periods",
    "t_sim": "depend on t_sim, so nothing is stationary. Write seasons as Markov states",
    "others": "make a household's outcome depend on other households. Fix that term as a parameter",
}


@dataclass(frozen=True, eq=False)
class DrawTable:
    """The atoms of a route: every combination of its draws."""

    prob: Array
    events: list[Array]  # for each draw, its event in each atom
    variables: list[str]  # the outcomes that follow from the states and the draws
    sources: set[str]  # the names of the distributions drawn from


def probe(
    runner: StepRunner, household: Household, route: RouteKey, states: Mapping[str, Array]
) -> DrawTable:
    """``states`` holds some values of each state that households may start from."""
    rng = np.random.default_rng(0)
    batch, draws = _sample_batch(runner, route, states, rng)
    plain = runner.run(batch)
    needed = _list_needed(runner)
    changes = _list_changes(runner, household, batch, rng)
    unmoved = _list_unmoved(runner, plain, _apply(batch, changes))
    if not set(needed) <= set(unmoved):
        _explain(runner, plain, batch, changes, needed)
    return _combine(draws, unmoved)


def list_atoms(
    runner: StepRunner, route: RouteKey, states: Mapping[str, Array], setting: Setting
) -> DrawTable:
    """For steps that have been probed, at a date whose distributions may be others."""
    values = {name: points[-1:] for name, points in states.items()}
    runner.run(Batch(route, 1, values, setting=setting))
    return _combine(_drop_discarded(runner.supplier.made, is_birth=route[0] is None), [])


def _combine(draws: list[Draw], variables: list[str]) -> DrawTable:
    picks = np.indices([draw.prob.size for draw in draws]).reshape(len(draws), -1)
    prob = np.prod([draw.prob[pick] for draw, pick in zip(draws, picks)], axis=0)
    events = [draw.events[pick] for draw, pick in zip(draws, picks)]
    return DrawTable(prob, events, variables, {draw.name for draw in draws})


def detect_effect(
    runner: StepRunner, states: Mapping[RouteKey, Mapping[str, Array]], setting: Setting
) -> bool:
    """Whether a setting changes what households choose from or, if it starts there, the choice."""
    outcomes = ("cNrm", "aNrm") if setting.from_choice else (BEFORE_CHOICE,)
    for seed, (route, own) in enumerate(states.items()):
        tables = [list_atoms(runner, route, own, x) for x in (Setting(), setting)]
        count = int(np.clip(_OUTCOMES_TRIED / len(states) / tables[0].prob.size, 50, 2000))
        rng, means = np.random.default_rng(seed), []
        points = {name: rng.choice(grid, count) for name, grid in own.items()}
        for table, each in zip(tables, (Setting(), setting)):
            values = {name: np.tile(x, table.prob.size) for name, x in points.items()}
            events = [x.repeat(count) for x in table.events]
            found = runner.run(Batch(route, table.prob.size * count, values, events, 1, each, 0.0))
            # A curved function of the outcome, so that a change in its risk counts too.
            means.append([table.prob @ np.arcsinh(found[x]).reshape(-1, count) for x in outcomes])
        if not np.allclose(means[0], means[1], 0.0, 1e-12, equal_nan=True):
            return True
    return False


def find_last_distinct_age(
    runner: StepRunner, household: Household, route: RouteKey, states: Mapping[str, Array]
) -> int:
    """The age from which the steps treat all older households alike. Each age is tried."""
    period = route[0]
    if period is None:
        return 1
    oldest = min((household.max_age or math.inf) - 1, max(_MOST_AGES, 2 * household.periods))
    ages = np.arange(period + 1, oldest + 1, household.periods, dtype=int)
    batch = _sample_batch(runner, route, states, np.random.default_rng(0))[0]

    def repeat(values: Array) -> Array:
        return np.tile(values[:_TRIED_PER_AGE], ages.size)

    values = {name: repeat(x) for name, x in batch.values.items()}
    values["t_age"] = ages.repeat(_TRIED_PER_AGE)
    found = runner.run(
        Batch(route, values["t_age"].size, values, list(map(repeat, batch.chosen_events or [])))
    )
    table = np.hstack([found[x].reshape(ages.size, -1) for x in _list_needed(runner)])
    differs = ~np.isclose(table, table[-1], 1e-9, 1e-12, equal_nan=True).all(axis=1)
    if not differs.any():
        return 1
    last = int(ages[np.flatnonzero(differs)[-1] + 1])
    if oldest >= _MOST_AGES and last > _MOST_AGES // 2:
        runner.supplier.refuse(_PROBLEMS["t_age"])
    return last


def require_no_dates(runner: StepRunner, route: RouteKey, states: Mapping[str, Array]) -> None:
    """Try a run of dates, which shows any cycle, and ever later ones, which show any change."""
    batch = _sample_batch(runner, route, states, np.random.default_rng(0))[0]
    plain, needed = runner.run(batch), set(_list_needed(runner))
    for date in [*range(2, _DATES), *(_DATES * 2**n for n in range(12))]:
        if not needed <= set(_list_unmoved(runner, plain, replace(batch, date=date))):
            runner.supplier.refuse(_PROBLEMS["t_sim"])


def _sample_batch(
    runner: StepRunner, route: RouteKey, states: Mapping[str, Array], rng: np.random.Generator
) -> tuple[Batch, list[Draw]]:
    """Households at random states with random draws, and the draws that the route makes."""
    values = {name: rng.choice(points, TRIAL_COUNT) for name, points in states.items()}
    batch = Batch(route, TRIAL_COUNT, values)
    runner.run(batch)
    draws = _drop_discarded(runner.supplier.made, is_birth=route[0] is None)
    require_size("The number of combinations of shocks", math.prod(x.prob.size for x in draws))
    return replace(
        batch, chosen_events=[rng.choice(draw.events, TRIAL_COUNT) for draw in draws]
    ), draws


def _list_needed(runner: StepRunner) -> list[str]:
    return ["pLvl", "aNrm", "cNrm", *runner.declared]


def _drop_discarded(draws: list[Draw], is_birth: bool) -> list[Draw]:
    """HARK draws newborns' income twice, and uses the second draw."""
    incomes = [n for n, draw in enumerate(draws) if draw.name == "IncShkDstn"]
    draws = list(draws)
    if is_birth and len(incomes) > 1:
        draws[incomes[0]] = Draw("IncShkDstn", draws[incomes[0]].events[:1], np.ones(1))
    return draws


def _list_changes(
    runner: StepRunner, household: Household, batch: Batch, rng: np.random.Generator
) -> dict[str, dict[str, Array]]:
    """What must make no difference, by its name."""
    count, period = batch.count, batch.route[0]
    changes = {"t_sim": {}, "pLvl": {"pLvl": 10.0 ** rng.uniform(-3.0, 3.0, count)}}
    if period is None:
        changes["pLvl"] = {"pLvl": rng.choice(household.birth.income, count)}
    else:
        cycles = (np.arange(count) ** 1.4).astype(int)
        ages = period + 1 + household.periods * cycles
        least = batch.values.get("t_age", np.array(0)).max()  # From it on, age is not in the state.
        possible = (ages < (household.max_age or math.inf)) & (ages >= least)
        usual = batch.values.get("t_age", period + 1)
        changes["t_age"] = {"t_age": np.where(possible & (usual >= least), ages, usual)}
        wealth = batch.values["aNrm"]
        changes["others"] = {"aNrm": np.where(np.arange(count) < _WATCHED, wealth, wealth.max())}
    for name, entry in runner.memory.items():
        if name not in batch.values:
            shape = (count, *entry.shape[1:])
            is_real = entry.dtype.kind == "f"
            other = rng.uniform(0.0, 2.0, shape) if is_real else rng.choice([0, 1, 2, 5, 20], shape)
            changes[name] = {name: other}
    return changes


def _apply(batch: Batch, changes: Mapping[str, dict[str, Array]]) -> Batch:
    values = {name: x for change in changes.values() for name, x in change.items()}
    return replace(batch, values=dict(batch.values) | values, date=977 if "t_sim" in changes else 1)


def _list_unmoved(runner: StepRunner, plain: Mapping[str, Array], batch: Batch) -> list[str]:
    try:
        other = runner.run(batch)
    except LookupError:  # A changed array served as an index.
        return []
    return [
        name
        for name, values in plain.items()
        if np.allclose(values[:_WATCHED], other[name][:_WATCHED], 1e-9, 1e-12, equal_nan=True)
    ]


def _explain(
    runner: StepRunner,
    plain: Mapping[str, Array],
    batch: Batch,
    changes: Mapping[str, dict[str, Array]],
    needed: list[str],
) -> None:
    def matters(change: Mapping[str, dict[str, Array]]) -> bool:
        return not set(needed) <= set(_list_unmoved(runner, plain, _apply(batch, change)))

    if matters({}):
        runner.supplier.refuse_randomness("a source of their own, or keep a count of their own")
    name = next((x for x, change in changes.items() if matters({x: change})), "something")
    if batch.route[0] is None and name == "pLvl":
        runner.supplier.refuse(NEWBORN_INCOME)
    if name in _PROBLEMS:
        runner.supplier.refuse(_PROBLEMS[name])
    if batch.route[0] is None and name in ("aNrm", *runner.declared):
        runner.supplier.refuse(
            f"make newborns depend on the {name} of the dead. Set it in sim_birth, to a number or "
            "to a draw from a distribution"
        )
    runner.supplier.refuse(
        f"carry {name} from one period to the next. Declare it as a state, with "
        f"state_grids={{{name!r}: its_grid}}"
    )
