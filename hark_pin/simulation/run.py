"""A compiled simulation, with means and standard errors from independent batches."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from hark_pin._checks import require_memory
from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.errors import InfiniteMomentWarning, TooLargeError, UnsupportedModelError, _warn
from hark_pin.households.demography import KNIFE_EDGE
from hark_pin.results.simulation import SimulationResult
from hark_pin.simulation.panel import Panel, PolicyTable
from hark_pin.simulation.sampler import Measure, Sampler, calc_variance_factor, make_sampler

FEWEST_FOR_CONTROLS = 30
# Work between returns to Python, where progress is shown and Ctrl-C is heard.
_STEPS_AT_ONCE, _SUMS_AT_ONCE = 2**23, 2**17
_WANTED_BATCHES, _FEWEST_BATCHES = 100, 10
_LONGEST_BURN_IN = 200_000
_THIN_TAIL, _MOST_SKEW = 7.0, 20.0


def estimate_means(
    values: Array, sizes: Array, controls: Array | None = None, weights: Array | None = None
) -> tuple[Array, Array]:
    """Estimate the mean of each column of ``values[batch]``, with its standard error.

    ``controls`` have mean zero and are regressed out. With ``weights``, the estimate is the ratio
    to their mean. Errors are those of the jackknife, which is robust to a few large batches.
    """
    design = np.ones((len(values), 1))
    if controls is not None and len(values) >= FEWEST_FOR_CONTROLS:
        spreads = controls.std(axis=0)
        # A control that never varies is only rounding error.
        useful = spreads > 1e-10 * np.abs(values).mean()
        design = np.column_stack([design, controls[:, useful] / spreads[useful]])
    root = np.sqrt(sizes / sizes.mean())[:, None]
    solver = np.linalg.pinv(design * root, rcond=1e-9) * root.T
    scale = 1.0 if weights is None else solver[0] @ weights
    means = solver[0] @ values / scale
    if len(values) < 2:
        return means, np.full(means.shape, math.inf)
    errors = values if weights is None else values - np.outer(weights, means)
    residuals = errors - design @ (solver @ errors)
    leverage = np.einsum("bk,kb->b", design, solver)
    influence = (solver[0] / np.maximum(1.0 - leverage, 1e-6))[:, None] * residuals / scale
    return means, np.sqrt((influence**2).sum(axis=0) * (1.0 - 1.0 / len(values)))


@dataclass(frozen=True)
class Plan:
    count: int
    periods: int
    seed: tuple[int, ...]
    neutral: bool
    variance_reduction: bool = True
    balanced: bool = False
    cross_section: bool = False
    keep_panel: bool = False
    burn_in: int | None = None
    progress: bool = True
    warn: bool = True

    @property
    def measure(self) -> Measure:
        if not self.neutral:
            return "ordinary"
        return "tilted" if self.variance_reduction else "neutral"


def simulate_precisely(whole: CrossSection, plan: Plan) -> SimulationResult:
    """Where a few rich would make a sample's errors false, the estimates use the neutral measure.

    Any households that are kept are still a sample of the population.
    """
    if plan.neutral or not plan.variance_reduction or not _is_too_skewed(whole):
        return simulate(whole, plan)
    found = simulate(whole, replace(plan, neutral=True, cross_section=False, keep_panel=False))
    if not (plan.cross_section or plan.keep_panel):
        return found
    sample = simulate(whole, replace(plan, warn=False))
    kept = ("series", "burn_in", "cross_section", "panel")
    return replace(found, **{name: getattr(sample, name) for name in kept})


def _is_too_skewed(population: CrossSection) -> bool:
    """Whether permanent income, or wealth in levels, has a huge or infinite third moment."""
    demography = population.demography
    with np.errstate(over="ignore", invalid="ignore"):
        skew = demography.calc_income_moment(3.0) / demography.calc_income_moment(1.0) ** 3
    return not (skew < _MOST_SKEW and demography.is_finite(3.0, 3.0))


def draw_households(whole: CrossSection, count: int, seed: tuple[int, ...]) -> pd.DataFrame:
    """A sample of the stationary population, with its permanent incomes."""
    plan = Plan(count, 1, seed, neutral=False, cross_section=True, progress=False, warn=False)
    return cast(pd.DataFrame, simulate(whole, plan).cross_section)


def simulate(whole: CrossSection, plan: Plan) -> SimulationResult:
    population = whole.split_by_age()
    household = population.household
    if plan.cross_section or (plan.keep_panel and not (plan.neutral or household.immortal)):
        _require_cross_section(population, plan)
    size = 8.0 * plan.periods * (12 + 8 * plan.count * plan.keep_panel)
    require_memory(size, "This simulation's output", "lower T_sim, or set panel=False")
    sampler = make_sampler(population.demography, plan.measure)
    if plan.warn:
        _warn_if_variance_is_infinite(population, sampler, plan)
    is_exposed = household.debt_spread or bool(household.moves.stack.excess.any())
    mass, unit = population.get_dist(degree=0.0).mass, 0.25 * household.income_scale
    tables = sampler, PolicyTable.for_population(population.policy, mass, is_exposed, unit)
    panel, burn_in = _start_panel(population, sampler, plan), _choose_burn_in(population, plan)
    edges = _slice_time(population, plan, panel.sizes.size)
    at_once = max(1, min(_STEPS_AT_ONCE // plan.count, _SUMS_AT_ONCE // panel.sizes.size))
    series = np.empty((plan.periods, 3))
    batches = np.zeros((len(edges) - 1, panel.sizes.size, 5))
    describe, shape = partial(panel.describe, sampler, household), (plan.periods, plan.count)
    if plan.cross_section or plan.keep_panel:
        panel.start_tracing(_guess_ages(population, panel, plan))
    kept = {x: np.empty(shape, y.dtype) for x, y in describe().items()} if plan.keep_panel else None
    with show_progress("Simulating", plan.progress, burn_in + plan.periods, "periods") as bar:
        for done in range(0, burn_in, at_once):
            panel.advance(step := min(at_once, burn_in - done), *tables)
            bar.update(step)
        at_once = 1 if plan.keep_panel else at_once
        for batch, first, last in zip(batches, edges, edges[1:]):
            for date in range(first, last, at_once):
                sums, expected = panel.advance(step := min(at_once, last - date), *tables)
                series[date : date + step] = sums.sum(axis=0) / plan.count
                batch += np.column_stack([np.ones(step) @ sums, expected])
                for name, values in describe().items() if kept else ():
                    kept[name][date] = values  # type: ignore[index]
                bar.update(step)
    sizes = np.outer(np.diff(edges), panel.sizes).ravel()
    means, errors = _estimate(
        batches.reshape(-1, 5) / sizes[:, None], sizes, population, sampler, plan
    )
    income = series[:, :1] if plan.measure == "tilted" else population.aggregates.income
    assets, cash = (series[:, 1:] / income).T
    splurge = population.demography.calc_splurge()  # Its mean is known, so it needs no draws.
    means, cash = means + splurge * np.array([0.0, 1.0, 1.0]), cash + splurge
    return SimulationResult(
        **dict(zip(("A", "C", "M", "A_se", "C_se", "M_se"), means.tolist() + errors.tolist())),
        series=pd.DataFrame({"A": assets, "C": cash - assets, "M": cash}).rename_axis("period"),
        burn_in=burn_in,
        cross_section=pd.DataFrame(describe()) if plan.cross_section else None,
        panel=kept,
    )


def _start_panel(population: CrossSection, sampler: Sampler, plan: Plan) -> Panel:
    """Wealth from the income-weighted distribution, and each node's mean income as the weight.

    Aggregates are linear in income, so they are unbiased from the first period in any measure.
    """
    policy, count = population.policy, population.policy.cash.shape[-1]
    mass = population.calc_probabilities().reshape(-1, count)
    totals, heads = mass.sum(axis=1), sampler.node_shares
    present = (totals > 0.0) & (heads > 0.0)
    weights = np.divide(totals, heads, out=np.zeros(totals.size), where=present)
    shares = np.divide(mass, weights[:, None], out=np.zeros(mass.shape), where=present[:, None])
    assets, excess_share = (x.reshape(-1, count) for x in (policy.assets, policy.excess_share))
    return Panel(
        plan.count,
        np.random.SeedSequence(plan.seed),
        shares,
        (assets, excess_share, weights * population.demography.calc_level(1.0)),
        stratified=plan.measure == "tilted",
        balanced=plan.balanced,
    )


def _guess_ages(population: CrossSection, panel: Panel, plan: Plan) -> Array:
    """If lives have no last age, the first households get those of a constant rate of death."""
    household, births = population.household, population.demography.birth_rate
    if household.max_age is not None or household.immortal:
        return panel.nodes // household.states
    return np.random.default_rng([*plan.seed, 1]).geometric(births, plan.count) - 1


def _choose_burn_in(population: CrossSection, plan: Plan) -> int:
    """Under the ordinary measure, wait until permanent incomes have spread out."""
    household, demography = population.household, population.demography
    if plan.burn_in is not None:
        return plan.burn_in
    if plan.neutral or household.immortal:
        return 0
    if household.max_age is not None:
        return household.max_age
    rate, left = (
        (demography.calc_factor(1.0, 1.0), 1e-3)
        if plan.cross_section or plan.keep_panel
        else (demography.calc_factor(1.0), 1e-2)
    )
    periods = math.ceil(math.log(left) / math.log(rate))
    if periods > _LONGEST_BURN_IN and (plan.cross_section or plan.keep_panel):
        raise TooLargeError(
            f"A sample of these households needs a burn-in of {periods:,} periods, above the "
            f"limit of {_LONGEST_BURN_IN:,}. Set burn_in yourself, or use calc_steady_state()."
        )
    return min(periods, _LONGEST_BURN_IN)


def _slice_time(population: CrossSection, plan: Plan, blocks: int) -> list[int]:
    """With few households, stretches of time far longer than their memory serve as batches."""
    rate = population.demography.calc_factor(1.0, 1.0)
    memory = population.household.max_age or 1.0 / (1.0 - rate)
    slices = max(1, min(math.ceil(_WANTED_BATCHES / blocks), int(plan.periods / (20.0 * memory))))
    if slices * blocks < _FEWEST_BATCHES and plan.warn:
        _warn(
            f"The standard errors rest on {slices * blocks} independent batch(es) and cannot be "
            f"trusted. Raise AgentCount to 100, or T_sim to {math.ceil(200 * memory):,}."
        )
    return np.linspace(0, plan.periods, slices + 1).round().astype(int).tolist()


def _estimate(
    batches: Array, sizes: Array, population: CrossSection, sampler: Sampler, plan: Plan
) -> tuple[Array, Array]:
    weights, assets, cash = batches.T[:3]
    values = np.column_stack([assets, cash - assets, cash])
    if plan.measure != "tilted":
        return estimate_means(values / population.aggregates.income, sizes)
    # In a stationary state the expected changes in weight and in cash have mean zero.
    controls = batches[:, 3:]
    if _does_tail_dominate(population, sampler):
        # A fitted coefficient would let the rare rich skew the estimate. This one cancels them.
        mpc = population.policy.top_mpc.mean()
        values += np.outer(controls[:, 1], np.array([1.0 - mpc, mpc, 1.0]) / (1.0 - mpc))
        controls = controls[:, :1]
    return estimate_means(values, sizes, controls, weights)


def _does_tail_dominate(population: CrossSection, sampler: Sampler) -> bool:
    """Whether wealth has a heavy tail, and the coefficient that suits the tail suits the rest."""
    if population.demography.calc_tail_index(1.0, 0.0, 1.0) >= _THIN_TAIL:
        return False
    policy, drift = population.policy, sampler.drift[:-1, :, None]
    dist = population.calc_probabilities()
    mass, assets, excess_share, cash = (
        x.reshape(len(drift), -1) for x in (dist, policy.assets, policy.excess_share, policy.cash)
    )
    control = (drift[:, 0] + drift[:, 2] * excess_share) * assets + drift[:, 1] - drift[:, 6] * cash
    covariance = np.cov(assets.ravel(), control.ravel(), aweights=mass.ravel(), ddof=0)
    return bool(-covariance[0, 1] > 0.5 * covariance[1, 1])


def _warn_if_variance_is_infinite(population: CrossSection, sampler: Sampler, plan: Plan) -> None:
    factor = calc_variance_factor(population.demography, sampler, population.policy)
    if factor >= 1.0:
        fix = {
            "ordinary": "Use the neutral measure, with variance_reduction=True",
            "neutral": "Set variance_reduction=True, or use calc_steady_state()",
            "tilted": "Use calc_steady_state()",
        }[plan.measure]
        _warn(
            f"This estimator has infinite variance: each period multiplies the mean square of "
            f"weighted wealth by {factor:.6g}. Its standard errors are too small, and vary from "
            f"run to run. {fix}.",
            InfiniteMomentWarning,
        )


def _require_cross_section(population: CrossSection, plan: Plan) -> None:
    household, demography = population.household, population.demography
    if plan.neutral:
        problem = "with neutral_measure=True, pLvl is an aggregation weight, not an income"
    elif household.immortal and demography.calc_radius(2.0) > 1.0 + KNIFE_EDGE:
        problem = "nobody dies, so permanent incomes spread without bound"
    elif (
        max(demography.weigh_states(move).sum(axis=1).max() for move in household.moves)
        > 1.0 + 1e-12
    ):
        problem = "with PopGroFac below LivPrb, simulated households stand for unequal numbers"
    else:
        return
    raise UnsupportedModelError(
        f"There is no simulated cross-section of wealth: {problem}. Use the wealth shares of "
        "calc_steady_state(), or change that setting."
    )
