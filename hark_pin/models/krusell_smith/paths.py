"""Aggregate capital and consumption along a history of aggregate states."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.households.demography import Demography
from hark_pin.households.model import Birth
from hark_pin.households.moves import Holdings, Move
from hark_pin.kernels import capital_path, panel
from hark_pin.models.krusell_smith.economy import History, RiskyEconomy
from hark_pin.models.krusell_smith.rules import DecisionRules
from hark_pin.models.krusell_smith.start import StartingPoint
from hark_pin.models.standard.lottery import Lottery
from hark_pin.numerics.densities import make_probabilities
from hark_pin.simulation.panel import Panel, PolicyTable
from hark_pin.simulation.sampler import make_sampler

# Between returns to Python, where Ctrl-C is heard.
_DATES_AT_ONCE = 4000
# Households are made to learn the aggregate state when only this share have not done so.
_NEVER_UPDATED = 2e-4


@dataclass(frozen=True, eq=False)
class CapitalPath:
    history: History
    capital: Array  # brought into each date before its growth, and saved at the last
    consumption: Array
    top_share: float = 0.0


def follow_histogram(
    economy: RiskyEconomy,
    start: StartingPoint,
    rules: DecisionRules,
    history: History,
    update: float = 1.0,
) -> CapitalPath:
    """Move the income-weighted distribution, by date of last update, with no sampling."""
    kinds, regimes, states = range(len(rules.assets)), range(len(economy.labour)), history.states
    dated = [[economy.make_dated(kind, z, z) for z in regimes] for kind in kinds]
    stages = [[split_move(household.moves[0]) for household in row] for row in dated]
    spreads, arrivals = [row[0][0] for row in stages], [row[0][1] for row in stages]
    births, survival = [row[0].birth for row in dated], np.array([m.survival[0] for m in arrivals])
    lotteries = [
        Lottery.between(
            Holdings(x[None], 0.0 * x[None]), move, *np.tile(x, (2, economy.chain.jobs, 1))
        )
        for x, move in zip(rules.assets, spreads)
    ]
    spreading = (
        _stack([x.index for x in lotteries]),
        _stack([x.weight for x in lotteries]),
        _stack([x * economy.chain.employment for x in survival]),
        _stack([move.prob * move.growth for move in spreads]),
    )
    moving = (
        np.array([move.gross[0] for move in arrivals]),
        _stack([move.growth for move in arrivals]),
        _stack([np.array([stage[1].income for stage in row]) for row in stages]),
        _stack([move.prob * move.growth for move in arrivals]),
    )
    newborns = (1.0 - survival) * economy.incomes
    firsts = [[_get_first_move(x.birth) for x in row] for row in dated]
    entering = (
        _stack([birth.assets for birth in births]),
        _stack(
            [x * economy.chain.shares[..., None] * b.asset_prob for x, b in zip(newborns, births)]
        ),
        _stack([row[0].growth for row in firsts]),
        _stack([np.array([move.income for move in row]) for row in firsts]),
        _stack([x * row[0].prob * row[0].growth for x, row in zip(newborns > 0, firsts)]),
    )
    groups = _make_groups(update, states[0])
    mass = np.einsum(
        "t,g,tek->tgek",
        economy.incomes,
        groups[:, capital_path.SHARE],
        start.get_masses(economy, states[0]),
        order="C",
    )
    out, first = np.zeros((states.size, 2)), np.einsum("tgek,tk->", mass, rules.assets)
    fixed = (economy.price_terms, (rules.nodes, rules.assets, rules.cons), mass)
    padded, step = np.append(states[0], states), max(_DATES_AT_ONCE // len(groups), 1)
    for date in range(0, states.size, step):
        shocks = (padded[date:], history.growth[date:], history.transitory[date:])
        capital = out[date - 1, 0] if date else first
        beliefs = (date, update, economy.shocks.growth, groups)
        capital_path.follow(
            shocks, capital, *fixed, beliefs, spreading, moving, entering, out[date : date + step]
        )
        tick()
    at_top = np.einsum("tgek,tk->", mass[..., -2:], rules.assets[:, -2:]) / first
    return CapitalPath(history, np.append(first, out[:, 0]), out[:, 1], max(float(at_top), 0.0))


def _make_groups(update: float, state: int) -> Array:
    """By date of last update; at first everyone is informed."""
    count = 1 if update == 1.0 else 1 + math.ceil(math.log(_NEVER_UPDATED) / math.log1p(-update))
    groups = np.zeros((count, 3))
    groups[:, capital_path.RATIO], groups[:, capital_path.REGIME] = 1.0, state
    groups[-1, capital_path.SHARE] = 1.0
    return groups


def follow_households(
    economy: RiskyEconomy,
    start: StartingPoint,
    rules: DecisionRules,
    history: History,
    counts: Sequence[int],
    neutral: bool,
    seed: int,
) -> CapitalPath:
    """Simulate households with the same draws on every call, which balanced ones would not be."""
    regimes, panels, samplers, fine = range(len(economy.labour)), [], [], rules.straighten()
    states, jobs = history.states, economy.chain.jobs
    for kind, mass in enumerate(start.get_masses(economy, states[0])):
        gridpoints = np.tile(rules.assets[kind], (jobs, 1))
        seeds = np.random.SeedSequence([seed, kind, 1])
        income = economy.households[kind].birth.calc_income_moment(1.0).real
        panels.append(
            Panel(
                counts[kind],
                seeds,
                np.array([make_probabilities(rules.assets[kind], x) for x in mass]),
                (gridpoints, 0.0 * gridpoints, np.full(jobs, income)),
                stratified=True,
                blocks=2,
            )
        )
        growths = [[Demography(economy.make_dated(kind, z, y)) for y in regimes] for z in regimes]
        samplers.append(
            [
                [make_sampler(x, "neutral" if neutral else "ordinary") for x in row]
                for row in growths
            ]
        )
    capital = np.empty(states.size + 1)
    capital[0] = economy.incomes @ [x.get_variables()["aNrm"].mean() for x in panels]
    consumption = np.zeros(states.size)
    for date, (before, state) in enumerate(zip(np.append(states[0], states), states)):
        growth, shock = history.growth[date], history.transitory[date]
        gross, wage = economy.calc_prices(capital[date] / growth, state, shock)
        cons = fine.interpolate(economy.summarise(capital[date] / growth, state, shock), state)
        prices, totals = np.ones(4), np.zeros(2)
        prices[panel.FIXED], prices[panel.SHIFT] = gross / growth, wage * shock
        for kind, households in enumerate(panels):
            sampler, assets = samplers[kind][before][state], np.tile(fine.assets[kind], (jobs, 1))
            policy = PolicyTable.of(assets + cons[kind], assets, None, wage)
            priced = replace(sampler, outcomes=sampler.outcomes * prices)
            sums = households.advance(1, priced, policy)[0].sum(axis=(0, 1))
            # Dividing by the sample's income keeps luck in permanent income out of the aggregates.
            totals += economy.incomes[kind] * sums[1:] / sums[0]
        capital[date + 1], consumption[date] = totals[0], totals[1] - totals[0]
        if not totals[0] > 0.0:
            capital[date + 1 :] = totals[0]
            break
    return CapitalPath(history, capital, consumption)


def _get_first_move(birth: Birth) -> Move:
    """With no assets to divide, a newborn's permanent shock need not be followed."""
    return birth.move if birth.assets.any() else split_move(birth.move)[1]


def split_move(move: Move) -> tuple[Move, Move]:
    """A move as its permanent shock, which no price affects, followed by the rest.

    Two lotteries of a few atoms each are much cheaper than one with every pair of them.
    """
    shocks, group = np.unique(move.growth[-1], return_inverse=True)
    incomes, column = np.unique(move.income[-1], return_inverse=True)
    joint = np.zeros((shocks.size, incomes.size))
    np.add.at(joint, (group, column), move.prob[-1])

    def make(growth: Array, income: Array, prob: Array, gross: Array) -> Move:
        growth, income, prob = (
            np.array(x, order="C") for x in np.broadcast_arrays(growth, income, prob)
        )
        return replace(
            move, gross=gross, excess=0.0 * prob, growth=growth, income=income, prob=prob
        )

    ones = np.ones((jobs := move.gross.size, 1))
    if not np.allclose(joint, np.outer(joint.sum(axis=1), joint.sum(axis=0)), 0.0, 1e-14):
        return make(ones, 0.0 * ones, ones, np.ones(jobs)), move
    income = np.array([np.full(incomes.size, move.income[0, 0]), incomes])[-jobs:]
    prob = np.array([np.arange(incomes.size) == 0, joint.sum(axis=0)])[-jobs:]
    return make(ones * shocks, 0.0 * ones, joint.sum(axis=1), np.ones(jobs)), make(
        ones, income, prob, move.gross
    )


def _stack(arrays: list[Array]) -> Array:
    """Stack the types' arrays, padding with zeros those that have fewer atoms."""
    shape = np.max([x.shape for x in arrays], axis=0)
    stacked = np.zeros((len(arrays), *shape), dtype=arrays[0].dtype)
    for target, array in zip(stacked, arrays):
        target[tuple(map(slice, array.shape))] = array
    return stacked
