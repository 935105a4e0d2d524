"""Read what a market learns at date 0, and find the equilibrium that it leads to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hark_pin._checks import as_number, as_numbers, as_probabilities, require_choice
from hark_pin.dynamics.steps import Shifts, Shock, get_name
from hark_pin.economy.clearing.price_search import SearchOptions, clear
from hark_pin.economy.interface import AnyEquilibrium
from hark_pin.economy.transition.clearing import Scenario
from hark_pin.economy.transition.responses import SolvedMarket
from hark_pin.errors import InvalidInputError
from hark_pin.hark_io.pricing import list_agents
from hark_pin.hark_io.read.paths import read_deviations, read_shock

# The market sets prices and pays no transfers. The others would change the trend or the annuities.
_NOT_NEWS = ("Rfree", "Rsave", "wage", "Transfer", "LivPrb", "PermGroFac")


def read_scenario(
    solved: SolvedMarket,
    shocks: Mapping[Shock, ArrayLike] | None,
    permanent: Mapping[Shock, ArrayLike] | None,
    initial: AnyEquilibrium | float | None,
    horizon: int,
    moved: ArrayLike | None,
    may_lengthen: bool,
) -> Scenario:
    if may_lengthen and isinstance(shocks, Mapping | pd.DataFrame):
        horizon = max(
            [horizon, *(np.shape(x)[0] for _, x in shocks.items() if np.ndim(x) in (1, 3))]
        )
    paths = read_deviations({} if shocks is None else shocks, horizon)
    if not isinstance(permanent := {} if permanent is None else permanent, Mapping):
        raise InvalidInputError(f"permanent must map names to changes, but is {permanent!r:.60}.")
    lasting: dict[Shock, Any] = {}
    for shock, change in permanent.items():
        convert = as_numbers if shock == "MrkvArray" else as_number
        lasting[read_shock(shock)] = convert(f"The permanent change in {shock}", change)
    common = set.intersection(*(set(x.list_names()) for x in solved.shifters))
    known, own = sorted(common.difference(_NOT_NEWS)), list(solved.economy.get_parameters())
    if "T_retire" in (*paths, *lasting):
        raise InvalidInputError(
            "T_retire cannot change along a path. To change it at date 0, build a second market "
            "with the new T_retire, and call its calc_transition(initial=this_market.solve())."
        )
    for shock in (*paths, *lasting):
        require_choice(
            "shock", get_name(shock), (own if isinstance(shock, str) else ["wage"]) + known
        )
    solved.economy.change(lasting).change(paths)  # It refuses values outside their range.
    return Scenario(
        paths,
        lasting,
        initial,
        horizon,
        None if moved is None else as_probabilities("moved", moved),
    )


def find_ending(solved: SolvedMarket, lasting: Shifts, progress: bool) -> SolvedMarket:
    """The nearest equilibrium after some lasting changes, found on copies of the agents."""
    if not any(map(np.any, lasting.values())):
        return solved
    economy, start = solved.economy.change(lasting), solved.equilibrium.R
    changes = {x: y for x, y in lasting.items() if x not in economy.get_parameters()}
    types = [
        agent.shift(changes, solved.terms).make_type(kind.weight)
        for agent, kind in zip(list_agents(solved.types), solved.types)
    ]
    if solved.has_given_births:  # The types' shares of the living follow their new lives.
        heads = [
            x.weight * x.lives.birth_rate / y.lives.birth_rate for x, y in zip(solved.types, types)
        ]
        for kind, share in zip(types, heads):
            kind.weight = share / sum(heads)
    supply = economy.make_supply(types)
    clearing = clear(supply, economy, SearchOptions(1e-9, progress, guess=start, preferred=start))
    equilibrium, trial = economy.make_equilibrium(supply, clearing, progress), clearing.trial
    found: dict[str, Any] = {
        "populations": trial.populations,
        "equilibrium": equilibrium,
        "terms": trial.terms,
    }
    ending = replace(solved, economy=economy, types=types, **found)
    ending.require_dynamics()
    return ending


def add_government(solved: SolvedMarket, scenario: Scenario) -> SolvedMarket:
    """A market with no government gets one that does nothing, if that is what changes.

    So does one that starts from another's debt, which a tax must then repay.
    """
    names = dict.fromkeys([*scenario.paths, *scenario.lasting], 0.0)
    if getattr(scenario.initial, "_has_government", False):
        names["GovToY"] = 0.0
    return replace(solved, economy=solved.economy.change(names))
