"""Read what a market learns at date 0, and find the equilibrium that it leads to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from hark_pin._checks import as_number, as_numbers, require_choice
from hark_pin.bridge.pricing import PricedAgent
from hark_pin.bridge.shifting import read_deviations
from hark_pin.equilibrium.accounts import Equilibrium
from hark_pin.equilibrium.responses import SolvedMarket
from hark_pin.equilibrium.transition import News, solve_after
from hark_pin.errors import InvalidInputError


def read_news(
    solved: SolvedMarket,
    shocks: Mapping[str, ArrayLike] | None,
    permanent: Mapping[str, float] | None,
    initial: Equilibrium | float | None,
    horizon: int,
) -> News:
    paths = read_deviations({} if shocks is None else shocks, horizon)
    if not isinstance(permanent := {} if permanent is None else permanent, Mapping):
        raise InvalidInputError(f"permanent must map names to changes, but is {permanent!r:.60}.")
    lasting = {
        name: as_number(f"The permanent change in {name}", x) for name, x in permanent.items()
    }
    common = set.intersection(*(set(x.income_parameters) for x in solved.make_shifters()))
    for name in (*paths, *lasting):
        require_choice("shock", name, ["TFP", "DiscFac", *sorted(common)])
    tfp = solved.firm.tfp + lasting.get("TFP", 0.0) + paths.get("TFP", 0.0)
    as_numbers("TFP along the path", tfp, 0.0, exclusive=True)
    return News(paths, lasting, initial, horizon)


def find_ending(
    solved: SolvedMarket, agents: Sequence[PricedAgent], news: News, progress: bool
) -> SolvedMarket:
    """The equilibrium after the lasting changes, found on copies of the agents."""
    if not any(news.lasting.values()):
        return solved
    changes = dict(news.lasting)
    tfp = as_number("TFP", solved.firm.tfp + changes.pop("TFP", 0.0), 0.0, exclusive=True)
    types = [
        agent.shift(changes, solved.equilibrium.R).make_type(kind.weight)
        for agent, kind in zip(agents, solved.types)
    ]
    return solve_after(solved, types, replace(solved.firm, tfp=tfp), progress)
