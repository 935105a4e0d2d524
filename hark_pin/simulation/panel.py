"""A panel of simulated households, and the table in which each finds its policy."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hark_pin._checks import require_memory
from hark_pin._threads import count_threads, map_on_threads
from hark_pin._types import Array
from hark_pin.households.model import Household, Policy
from hark_pin.kernels import panel as kernel
from hark_pin.kernels.panel import GRIDPOINT, fill_lookup
from hark_pin.models.standard.solutions import straighten
from hark_pin.simulation.sampler import Sampler

_FEWEST_BITS, _MOST_BITS, _MOST_BUCKETS = 7, 14, 2**20
_CROWDED = 0.03  # the share of households whose bucket may hold several gridpoints
_BLOCKS = 100
_BALANCED_BLOCK_SIZE, _FEWEST_BALANCED_BLOCKS = 320, 24
_FEWEST_STEPS_FOR_THREADS = 100_000


class PolicyTable(NamedTuple):
    gridpoints: Array  # [node, gridpoint, column of kernels.panel]
    lookup: Array  # [node, bucket], with ``unit`` and ``bits`` as in `kernels.tables.find_bucket`
    unit: float
    bits: int

    @classmethod
    def of(
        cls,
        cash: Array,
        assets: Array,
        excess_share: Array | None,
        unit: float,
        bits: int = _FEWEST_BITS,
    ) -> PolicyTable:
        gaps = np.diff(cash, append=np.inf)
        gaps[gaps == 0.0] = np.inf
        columns = [cash]
        for values in (assets,) if excess_share is None else (assets, excess_share):
            columns += [values, np.diff(values, append=0.0) / gaps]
        if excess_share is not None:
            columns[-1][..., -2] = 0.0  # A share must not be extrapolated beyond the top.
        gridpoints = np.stack(columns, axis=-1).reshape(-1, cash.shape[-1], len(columns))
        gridpoints[:, -1, GRIDPOINT] = np.inf  # The last segment goes on for ever.
        doublings = math.log2((cash[..., -2] - cash[..., 0]).max() / unit + 1.0) + 1.0
        affordable = int(math.log2(_MOST_BUCKETS / (doublings * len(gridpoints))))
        bits = max(min(bits, affordable), _FEWEST_BITS)
        lookup = np.empty((len(gridpoints), math.ceil(doublings * 2**bits)), dtype=np.uint32)
        fill_lookup(gridpoints[..., GRIDPOINT], unit, bits, lookup)
        return cls(gridpoints, lookup, unit, bits)

    @classmethod
    def for_population(
        cls, policy: Policy, mass: Array, is_exposed: bool, unit: float
    ) -> PolicyTable:
        """With buckets as narrow as the lines are where the households are."""
        lines = straighten(policy)
        pieces = (lines.cash.shape[-1] - 1) // (policy.cash.shape[-1] - 1)
        widths = (
            np.diff(policy.cash) / pieces / (policy.cash[..., 1:] - policy.cash[..., :1] + unit)
        )
        order = widths.argsort(axis=None)
        below = np.abs(mass[..., :-1]).ravel()[order].cumsum()
        narrow = widths.flat[order[below.searchsorted(_CROWDED * below[-1])]]
        bits = math.ceil(-math.log2(max(narrow, 0.5**_MOST_BITS)))
        return cls.of(
            lines.cash, lines.assets, lines.excess_share if is_exposed else None, unit, bits
        )


class Panel:
    """Households in blocks that are independent of each other.

    Each block starts as an evenly spaced sample of ``shares[node, gridpoint]``.
    """

    def __init__(
        self,
        count: int,
        seed: np.random.SeedSequence,
        shares: Array,
        start: tuple[Array, Array, Array],
        *,
        stratified: bool,
        balanced: bool = False,
        blocks: int = _BLOCKS,
    ) -> None:
        require_memory(120.0 * count, f"A panel of {count:,} households", "lower AgentCount")
        if balanced:
            blocks = max(count // _BALANCED_BLOCK_SIZE, _FEWEST_BALANCED_BLOCKS)
        self.bounds = np.linspace(0, count, min(blocks, count) + 1).round().astype(np.int64)
        self.sizes, self.balanced, self.clock = np.diff(self.bounds), balanced, 0
        self.order = np.arange(count) - np.repeat(self.bounds[:-1], self.sizes)
        rng = np.random.default_rng(seed)
        self.streams = rng.integers(2**64, size=count, dtype=np.uint64)
        draws = rng.random(count)
        if stratified:
            draws = (self.order + draws) / np.repeat(self.sizes, self.sizes)
        cumulative = shares.cumsum()
        node, gridpoint = np.divmod(
            np.searchsorted(cumulative, draws * cumulative[-1], "right"), shares.shape[1]
        )
        assets, excess_share, node_weights = start
        self.nodes = node.astype(np.uint32)
        self.walkers = np.zeros((4, count))
        self.walkers[kernel.POSITION] = assets[node, gridpoint]
        self.walkers[kernel.EXPOSED] = (assets * excess_share)[node, gridpoint]
        self.walkers[kernel.WEIGHT] = node_weights[node]
        self.trace = np.zeros((2, 0), dtype=np.int64)

    def start_tracing(self, ages: Array) -> None:
        """Keep ages and shocks from now on, which slows the kernel."""
        self.trace = np.array([ages, 0 * ages], dtype=np.int64)

    def advance(self, periods: int, sampler: Sampler, policy: PolicyTable) -> tuple[Array, Array]:
        """Return the sums ``[block, period]`` of weights, assets and cash, and the controls."""
        blocks = self.sizes.size
        sums, controls = np.empty((blocks, periods, 3)), np.zeros((blocks, 2))
        state = (self.walkers, self.nodes, self.streams, self.order)
        tables = (*sampler.get_tables(self.balanced), *policy)

        def run(part: tuple[int, int]) -> None:
            first, last = part
            bounds, out = self.bounds[first : last + 1], (sums[first:last], controls[first:last])
            kernel.advance(
                *state,
                bounds,
                self.clock,
                *tables,
                *out,
                np.empty(self.sizes.max(), np.uint64),
                self.trace,
            )

        small = periods * self.nodes.size < _FEWEST_STEPS_FOR_THREADS
        # Several parts for each thread even out a core that is slower than the rest.
        parts = 1 if small else min(4 * count_threads(), blocks)
        edges = [blocks * part // parts for part in range(parts + 1)]
        map_on_threads(run, zip(edges, edges[1:]))
        self.clock += periods
        return sums, controls

    def get_variables(self) -> dict[str, Array]:
        assets, cash = self.walkers[kernel.POSITION], self.walkers[kernel.INPUT]
        weights = self.walkers[kernel.WEIGHT]
        return {
            "aNrm": assets.copy(),
            "cNrm": cash - assets,
            "mNrm": cash.copy(),
            "pLvl": weights.copy(),
        }

    def describe(self, sampler: Sampler, household: Household) -> dict[str, Array]:
        """The variables with any splurge; and what `start_tracing` keeps."""
        ages, outcomes = self.trace
        kept = sampler.outcomes[..., kernel.SHIFT].ravel()[outcomes]
        found, spent = self.get_variables(), household.splurge_per_income * kept
        return found | {
            "cNrm": found["cNrm"] + spent,
            "mNrm": found["mNrm"] + spent,
            "t_age": ages.copy(),
            "Mrkv": (self.nodes % household.states).astype(int),
            "PermShk": sampler.growths.ravel()[outcomes],
            "TranShk": kept + spent,
        }
