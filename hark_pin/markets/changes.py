"""Read what a market learns at date 0, and find the equilibrium that it leads to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hark_pin._checks import as_number, as_numbers, as_probabilities, require_choice
from hark_pin.dynamics.shocks import Shock, get_name
from hark_pin.economy.transition.path import News, solve_after
from hark_pin.economy.transition.responses import SolvedMarket
from hark_pin.errors import InvalidInputError
from hark_pin.hark_io.pricing import PricedAgent
from hark_pin.hark_io.read.paths import read_deviations, read_shock
from hark_pin.results.equilibrium import Equilibrium

# The firm sets prices, and the others would change the trend or the annuities.
_NOT_NEWS = ("Rfree", "Rsave", "wage", "LivPrb", "PermGroFac")


def read_news(
    solved: SolvedMarket,
    shocks: Mapping[Shock, ArrayLike] | None,
    permanent: Mapping[Shock, ArrayLike] | None,
    initial: Equilibrium | float | None,
    horizon: int,
    moved: ArrayLike | None,
) -> News:
    paths = read_deviations({} if shocks is None else shocks, horizon)
    if not isinstance(permanent := {} if permanent is None else permanent, Mapping):
        raise InvalidInputError(f"permanent must map names to changes, but is {permanent!r:.60}.")
    lasting: dict[Shock, Any] = {}
    for shock, change in permanent.items():
        convert = as_numbers if shock == "MrkvArray" else as_number
        lasting[read_shock(shock)] = convert(f"The permanent change in {shock}", change)
    common = set.intersection(*(set(x.list_names()) for x in solved.make_shifters()))
    for shock in (*paths, *lasting):
        known = sorted(common.difference(_NOT_NEWS))
        require_choice(
            "shock", get_name(shock), ["TFP" if isinstance(shock, str) else "wage", *known]
        )
    tfp = solved.firm.tfp + lasting.get("TFP", 0.0) + paths.get("TFP", 0.0)
    as_numbers("TFP along the path", tfp, 0.0, exclusive=True)
    return News(
        paths,
        lasting,
        initial,
        horizon,
        None if moved is None else as_probabilities("moved", moved),
    )


def find_ending(
    solved: SolvedMarket, agents: Sequence[PricedAgent], news: News, progress: bool
) -> SolvedMarket:
    """The equilibrium after the lasting changes, found on copies of the agents."""
    if not any(map(np.any, news.lasting.values())):
        return solved
    changes = dict(news.lasting)
    tfp = as_number("TFP", solved.firm.tfp + changes.pop("TFP", 0.0), 0.0, exclusive=True)
    types = [
        agent.shift(changes, solved.equilibrium.R).make_type(kind.weight)
        for agent, kind in zip(agents, solved.types)
    ]
    return solve_after(solved, types, replace(solved.firm, tfp=tfp), progress)
