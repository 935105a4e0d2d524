"""The Jacobians and nonlinear responses of an agent, or of a population."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import pandas as pd
from numpy.typing import ArrayLike

from hark_pin._checks import as_count, as_number, as_probabilities
from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.bridge.paths import is_one_shock, list_shocks, read_deviations, read_shock
from hark_pin.bridge.protocol import Agent
from hark_pin.bridge.shifting import Shifter, solve_for_dynamics
from hark_pin.distribution.accuracy import assess, calc_assets_error
from hark_pin.distribution.members import Member, find_common_trend
from hark_pin.dynamics.export import HouseholdBlock, make_block
from hark_pin.dynamics.jacobian import calc_jacobians, make_inattentive
from hark_pin.dynamics.path import check_budget, follow_path, make_dated
from hark_pin.dynamics.shocks import Shock
from hark_pin.dynamics.steps import Timeline
from hark_pin.dynamics.transfers import tabulate_transfer


class Dynamics:
    """Responses over time, on the compiled solution. They leave the agents as they are."""

    progress: bool

    def calc_jacobian(
        self, shk_param: Shock | Sequence[Shock], T: int, *, UpdatePrb: float = 1.0
    ) -> tuple[Array, Array] | tuple[dict[Shock, Array], dict[Shock, Array]]:
        """The Jacobians of aggregate consumption and assets with respect to a parameter.

        Entry ``[t, s]`` is the response at date ``t`` to a unit change, learned at date 0, in the
        parameter of the move from date ``s - 1`` into date ``s``, or in the borrowing limit at
        ``s``. Responses are sums of levels, per unit of steady-state aggregate permanent income,
        and include any change in that income.

        Parameters
        ----------
        shk_param : str or tuple, or a list of them
            ``Rfree``, ``Rsave``, ``Rboro``, ``DiscFac``, ``LivPrb``, ``PermGroFac``,
            ``BoroCnstArt``, ``wage``, or an input of a constructor, such as ``UnempPrb`` or
            ``Mrkv_p11``. It changes at every age and in every state, or with ``(name, state)``
            in one state. ``("MrkvArray", i, j)`` is the chance of going from ``i`` to ``j``, at
            the expense of staying.
        T : int
            The number of dates.
        UpdatePrb : float
            The chance, at each date, that a household learns the news. Until it does, it sees
            each change only when it comes.

        Returns
        -------
        CJac, AJac : array or dict
            ``T`` by ``T`` arrays; for a list of parameters, dictionaries of them.
        """
        jacobians = self._calc_jacobians(shk_param, T, UpdatePrb)[1]
        if is_one_shock(shk_param):
            consumption, assets = jacobians[read_shock(shk_param)]
            return consumption, assets
        return {x: y[0] for x, y in jacobians.items()}, {x: y[1] for x, y in jacobians.items()}

    def calc_path(
        self, shocks: Mapping[Shock, ArrayLike], T: int = 300, *, moved: ArrayLike | None = None
    ) -> pd.DataFrame:
        """The nonlinear response to paths of parameters, dated and scaled as in `calc_jacobian`.

        Parameters
        ----------
        shocks : dict
            For each parameter, its deviations from date 0 on; later ones are zero. Those of
            ``MrkvArray`` are matrices whose rows sum to zero.
        T : int
            The number of dates.
        moved : array, optional
            At date 0, before incomes are drawn, ``moved[i, j]`` of the households in Markov
            state ``i`` are put in state ``j``. Its rows sum to one.

        Returns
        -------
        pandas.DataFrame
            Assets ``A``, consumption ``C``, permanent income ``P`` and earnings ``L`` by date.
        """
        horizon, parts = as_count("T", T), []
        paths = read_deviations(shocks, horizon)
        moves = None if moved is None else as_probabilities("moved", moved)
        with show_progress("Following the path", self.progress):
            members = self._solve_types()
            self._check_births(members, list(paths), moves is not None)
            for member, (_, agent) in zip(members, self._list_types()):
                timeline = Timeline(member.population)
                dated = make_dated(Shifter(agent).shift, paths, moves)
                part = follow_path(timeline, dated, timeline.resting, horizon)
                parts.append(member.weight * part)
        path: pd.DataFrame = sum(parts)
        check_budget(path)
        return path.drop(columns="gap") / _add_up(members, "income")

    def calc_transfer_response(
        self, amount: float | Callable[[Array], ArrayLike], T: int = 40, *, R: float | None = None
    ) -> pd.DataFrame:
        """Spending and saving after a lump sum, of any size, that comes unforeseen at date 0.

        Parameters
        ----------
        amount : float or callable
            What each household gets, in the units of ``pLvl``; or a function that gives it for
            an array of permanent incomes. A negative amount is a tax.
        T : int
            The number of dates.
        R : float, optional
            The gross return that discounts the multiplier; by default the households' mean.

        Returns
        -------
        pandas.DataFrame
            By date: extra consumption ``C`` and assets ``A``, in levels per head and net of the
            trend in income; the ``cost`` per head, paid at date 0; ``iMPC``, the share of it that
            is spent at that date; and ``multiplier``, the present value of all spending so far,
            over the cost.
        """
        horizon = as_count("T", T)
        gross = None if R is None else as_number("R", R, 0.0, exclusive=True)
        with show_progress("Following the transfer", self.progress):
            return tabulate_transfer(self._solve_types(), amount, horizon, gross)

    def make_household_block(
        self,
        shocks: Shock | Sequence[Shock],
        T: int,
        names: Mapping[Any, str] | None = None,
        *,
        UpdatePrb: float = 1.0,
    ) -> HouseholdBlock:
        """The Jacobians of ``C`` and ``A``, with their steady state, for sequence-jacobian.

        Parameters
        ----------
        shocks, T, UpdatePrb
            As for `calc_jacobian`. ``("IncUnemp", 1)`` is called ``IncUnemp_1``.
        names : dict, optional
            New names for outputs or shocks, such as ``{"wage": "w"}``.
        """
        members, jacobians = self._calc_jacobians(shocks, T, UpdatePrb)
        income = _add_up(members, "income")
        levels: dict[Shock, float] = {
            "C": _add_up(members, "consumption") / income,
            "A": _add_up(members, "assets") / income,
        }
        for shock in jacobians:
            levels[shock] = sum(
                x * Shifter(agent).get_level(shock) for x, agent in self._list_types()
            )
        return make_block(jacobians, levels, names)

    def _list_types(self) -> list[tuple[float, Agent]]:
        """The agents that have any weight, with their shares of all households."""
        return [(1.0, cast(Agent, self))]

    def _check_births(self, members: list[Member], shocks: list[Shock], moved: bool) -> None:
        """Newborns replace the dead of their own type. A population may have meant otherwise."""

    def _solve_types(self) -> list[Member]:
        members = [Member.of(x, solve_for_dynamics(agent)) for x, agent in self._list_types()]
        find_common_trend([member.ladder.growth for member in members])
        assess(members)
        calc_assets_error(members)
        return members

    def _calc_jacobians(
        self, shocks: Shock | Sequence[Shock], T: int, update: float
    ) -> tuple[list[Member], dict[Shock, Array]]:
        horizon, update = as_count("T", T), as_number("UpdatePrb", update, 0.0, 1.0)
        listed, total = list_shocks(shocks), None
        with show_progress("Finding Jacobians", self.progress):
            members = self._solve_types()
            self._check_births(members, listed, False)
            for member, (_, agent) in zip(members, self._list_types()):
                perturbations = list(map(Shifter(agent).perturb, listed))
                part = calc_jacobians(member.population, perturbations, horizon)
                part *= member.weight / _add_up(members, "income")
                total = part if total is None else total + part
        assert total is not None
        return members, dict(zip(listed, make_inattentive(total, update)))


def _add_up(members: Sequence[Member], name: str) -> float:
    return float(sum(x.weight * getattr(x.population.aggregates, name) for x in members))
