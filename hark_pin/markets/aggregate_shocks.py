"""Read a market's aggregate shocks, under HARK's names."""

from __future__ import annotations

from typing import Any

import numpy as np
from HARK.distributions import MeanOneLogNormal

from hark_pin._checks import as_count, as_numbers, in_index_order, require_memory
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError
from hark_pin.models.krusell_smith.economy import EmploymentChain, RiskyEconomy
from hark_pin.models.krusell_smith.result import read_history, read_states
from hark_pin.models.krusell_smith.shocks import AggregateShocks, History


def read_chain(market: Any) -> EmploymentChain:
    if market.MrkvIndArray is None:
        return EmploymentChain.without_jobs(
            [[1.0]] if market.MrkvArray is None else market.MrkvArray
        )
    if market.MrkvArray is not None:
        raise InvalidInputError(
            "MrkvIndArray and MrkvArray both give the chain of aggregate states; set one to None."
        )
    return EmploymentChain.read(market.MrkvIndArray)


def read_by_state(market: Any, name: str, count: int, default: float | None = None) -> Array:
    given = default if (value := getattr(market, name)) is None else value
    values = np.ravel(as_numbers(name, in_index_order(name, given), 0.0, exclusive=default == 1.0))
    if values.size not in (1, count):
        chain = "MrkvArray" if market.MrkvIndArray is None else "MrkvIndArray"
        raise InvalidInputError(
            f"{name} has {values.size} entries, but {chain} has {count} aggregate states."
        )
    return np.resize(values, count)


def read_shocks(market: Any, count: int) -> AggregateShocks:
    def discretise(name: str) -> Array:
        points = as_count(f"{name}Count", getattr(market, f"{name}Count"))
        stds = read_by_state(market, f"{name}Std", count, 0.0).tolist()
        known = {x: MeanOneLogNormal(x).discretize(points).atoms[0] for x in set(stds) - {0.0}}
        return np.array([known.get(x, np.ones(points)) for x in stds])

    growth = read_by_state(market, "PermGroFacAgg", count, 1.0)
    return AggregateShocks(growth, discretise("PermShkAgg"), discretise("TranShkAgg"))


def make_history(market: Any, economy: RiskyEconomy) -> History:
    given, seed = (market.PermShkAggHist, market.TranShkAggHist), as_count("seed", market.seed, 0)
    if market.MrkvHist is not None:
        states = read_states("MrkvHist", market.MrkvHist, len(economy.labour))
    else:
        periods = next((np.size(x) for x in given if x is not None), market.act_T)
        require_memory(
            600.0 * as_count("act_T", periods, 2), f"A path of {periods:,} periods", "lower act_T"
        )
        states = economy.chain.draw(as_count("act_T", periods), 0, seed)
    return read_history(economy.shocks.draw(states, seed), *given)
