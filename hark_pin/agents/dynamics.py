"""The Jacobians and nonlinear responses of an agent, or of a population."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from itertools import compress, product
from typing import Any, cast

import numpy as np
import pandas as pd
from HARK.ConsumptionSaving.ConsRiskyAssetModel import RiskyAssetConsumerType
from numpy.typing import ArrayLike

from hark_pin._checks import as_count, as_number, as_probabilities, require_choice
from hark_pin._hark import Agent
from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.distribution.accuracy import assess, calc_assets_error
from hark_pin.distribution.convergence import SolvedType, add_up, add_up_output, find_common_trend
from hark_pin.dynamics.dating import make_dated
from hark_pin.dynamics.jacobian import (
    find_jacobians,
    list_block_outputs,
    make_block,
    make_inattentive,
    pack_jacobians,
)
from hark_pin.dynamics.path import find_path
from hark_pin.dynamics.refinement import Response
from hark_pin.dynamics.steps import Shock, Timeline, get_name
from hark_pin.dynamics.transfers.response import Transfer, tabulate_transfer
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.hark_io.checks.family import get_declared, require_tool
from hark_pin.hark_io.checks.returns import get_market_return
from hark_pin.hark_io.copies.shifting import Shifter, prepare_for
from hark_pin.hark_io.read.paths import is_one_shock, list_shocks, read_deviations, read_shock
from hark_pin.hark_io.stated import state_model
from hark_pin.hark_io.stationary import has_own_solution, read_lives, solve_model
from hark_pin.households.course import Course
from hark_pin.households.model import Household
from hark_pin.households.support import Tool
from hark_pin.results.dynamics import HouseholdBlock


class Dynamics:
    """Responses over time. They solve copies of the agents where needed, and change none."""

    progress: bool

    def calc_jacobian(
        self,
        shk_param: Shock | Sequence[Shock],
        T: int,
        *,
        UpdatePrb: float = 1.0,
        outputs: Sequence[str] = ("C", "A"),
    ) -> tuple[Array, ...] | tuple[dict[Shock, Array], ...]:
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
            the expense of staying. An agent with a solver or steps of its own also takes any
            number that they read, such as ``BeqMPC``. One that does not change cash on hand or
            the states, such as a taste, is dated by the period whose solver gets it; see
            :doc:`/reference/own_types`.
        T : int
            The number of dates.
        UpdatePrb : float
            The chance, at each date, that a household learns the news. Until it does, it sees
            each change only when it comes.
        outputs : list of str
            Any of consumption ``C``, assets ``A``, earnings ``L`` and permanent income ``P``; or a
            further variable of the agent's, such as ``Share`` or ``Lbr``, weighted by income. If
            any type is a `PINHoursConsumerType`, ``L`` is labour, which leaves out the wage.

        Returns
        -------
        tuple
            A ``T`` by ``T`` array for each output, by default ``CJac, AJac``; for a list of
            parameters, a dictionary of them. The tuple's attribute ``error`` has the same form,
            and estimates the grid's largest error in each.
        """
        names = _read_outputs(outputs)
        further = [name for name in dict.fromkeys(names) if name not in ("C", "A")]
        jacobians = self._calc_jacobians(shk_param, T, UpdatePrb, further)[1]
        only = read_shock(shk_param) if is_one_shock(shk_param) else None
        rows = [["C", "A", *further].index(name) for name in names]
        return cast(Any, pack_jacobians(jacobians, only, rows))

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
            ``attrs["error"]`` estimates the grid's largest error in the deviations of ``A`` and
            ``C`` from the steady state.
        """
        horizon = as_count("T", T)
        with show_progress("Following the path", self.progress):
            members, paths, wages = self._read_path(shocks, horizon, moved)
            return find_path(members, paths, horizon, wages)

    def calc_transfer_response(
        self,
        amount: float | Callable[[Array], ArrayLike],
        T: int = 40,
        *,
        R: float | None = None,
        date: int = 0,
        shocks: Mapping[Shock, ArrayLike] | None = None,
        moved: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Spending and saving because of a lump sum, of any size, that is learned of at date 0.

        Parameters
        ----------
        amount : float or callable
            What each household gets, in the units of ``pLvl``; or a function that gives it for
            an array of permanent incomes. A negative amount is a tax. Both are as of the date of
            payment, net of the trend in income.
        T : int
            The number of dates.
        R : float, optional
            The gross return that discounts the multiplier. By default it is the one that a market
            gave the households, before any annuity; or else their mean in the steady state.
        date : int
            When it is paid, to everyone who is alive then. A later date than 0 needs the compiled
            solver.
        shocks, moved : optional
            A path, such as a recession, as in `calc_path`. The result is then the effect of the
            transfer alone: the path with it, less the path without it.

        Returns
        -------
        pandas.DataFrame
            By date: extra consumption ``C`` and assets ``A``, in levels per head and net of the
            trend in income; the ``cost`` per head, at the date of payment; ``iMPC``, the share of
            it that is spent at each date; and ``multiplier``, the present value of all spending so
            far, over that of the cost. ``attrs["error"]`` estimates the grid's largest error in
            ``C`` and ``A``.
        """
        transfer = Transfer(amount, as_count("date", date, 0), as_count("T", T))
        if transfer.date >= transfer.horizon:
            raise InvalidInputError(f"date is {date}, but the last date is {T - 1}; raise T.")
        gross = self._find_market_return() if R is None else as_number("R", R, 0.0, exclusive=True)
        for _, agent in self._list_types() if transfer.date else ():
            require_tool(Tool.ANNOUNCEMENT, agent)
        with show_progress("Following the transfer", self.progress):
            if shocks is None and moved is None:
                members = self._solve_types(())[0]
                return tabulate_transfer(members, [(None, [])] * len(members), transfer, gross)
            path = self._read_path({} if shocks is None else shocks, transfer.horizon, moved)
            return tabulate_transfer(*path[:2], transfer, gross)

    def make_household_block(
        self,
        shocks: Shock | Sequence[Shock],
        T: int,
        names: Mapping[Any, str] | None = None,
        *,
        UpdatePrb: float = 1.0,
    ) -> HouseholdBlock:
        """The Jacobians of ``C`` and ``A``, with their steady state, for sequence-jacobian.

        If all households choose their hours, it has labour ``L`` too.

        Parameters
        ----------
        shocks, T, UpdatePrb
            As for `calc_jacobian`. ``("IncUnemp", 1)`` is called ``IncUnemp_1``.
        names : dict, optional
            New names for outputs or shocks, such as ``{"wage": "w"}``.
        """
        members, jacobians = self._calc_jacobians(shocks, T, UpdatePrb, None)
        income = add_up(members, "income")
        levels: dict[Shock, float] = {
            "C": add_up(members, "consumption") / income,
            "A": add_up(members, "assets") / income,
        }
        levels |= {x: add_up_output(members, "L") / income for x in list_block_outputs(members)}
        for shock in jacobians:
            levels[shock] = sum(
                x * Shifter(agent).get_level(shock) for x, agent in self._list_types()
            )
        return make_block(jacobians, levels, names)

    def _list_types(self) -> list[tuple[float, Agent]]:
        """The agents that have any weight, with their shares of all households."""
        return [(1.0, cast(Agent, self))]

    def _find_market_return(self) -> float | None:
        returns = {get_market_return(agent) for _, agent in self._list_types()}
        return returns.pop() if len(returns) == 1 else None

    def _has_births(self) -> bool:
        """Whether the user gave the types' shares of births, which then stay as they are."""
        return False

    def _read_path(
        self, shocks: Mapping[Shock, ArrayLike], horizon: int, moved: ArrayLike | None
    ) -> tuple[list[SolvedType], list[tuple[Household, Course]], list[Any]]:
        """The types; each one's household at rest and by date; and what divides its ``L``."""
        paths = read_deviations(shocks, horizon)
        moves = None if moved is None else as_probabilities("moved", moved)
        members, agents = self._solve_types(paths)
        shifters, wages = list(map(Shifter, agents)), list[Any]()
        for shifter, is_in_pay in zip(shifters, _mark_pay_in_labour(members, paths)):
            wages.append(1.0 + paths["wage"] / shifter.get_level("wage") if is_in_pay else 1.0)
        return members, [(x.shift({}), make_dated(x.shift, paths, moves)) for x in shifters], wages

    def _solve_types(self, shocks: Collection[Shock]) -> tuple[list[SolvedType], list[Agent]]:
        """Each type's steady state, and the agent that is to take the shocks."""
        for _, agent in self._list_types():
            if has_own_solution(agent):
                raise UnsupportedModelError(
                    f"The solution of this {type(agent).__name__} was written or edited by hand, "
                    "so nothing says how it responds to news. Call solve() to replace it, or move "
                    "the edit into solve_one_period."
                )
        types = [(x, prepare_for(state_model(agent), shocks)) for x, agent in self._list_types()]
        for _, agent in types:
            require_tool(Tool.DYNAMICS, agent, read_lives(agent))
        members = [SolvedType.of(x, solve_model(agent)) for x, agent in types]
        members = [replace(x, has_given_births=self._has_births()) for x in members]
        find_common_trend([member.refinement.demography for member in members])
        assess(members)
        calc_assets_error(members)
        return members, [agent for _, agent in types]

    def _calc_jacobians(
        self,
        shocks: Shock | Sequence[Shock],
        T: int,
        update: float,
        further: Sequence[str] | None = (),
    ) -> tuple[list[SolvedType], dict[Shock, Response]]:
        """With ``further`` as ``None``, the outputs are those of a block."""
        horizon, update = as_count("T", T), as_number("UpdatePrb", update, 0.0, 1.0)
        listed = list_shocks(shocks)
        with show_progress("Finding Jacobians", self.progress):
            members, agents = self._solve_types(listed)
            further = list_block_outputs(members) if further is None else further
            for name, member in product(further, members):
                require_choice("output", name, Timeline(member).behaviour.list_outputs())
            has_shares = (isinstance(x, RiskyAssetConsumerType) or get_declared(x) for x in agents)
            if "Share" in further and not any(has_shares):
                raise InvalidInputError(
                    "The output 'Share' is that of a risky asset, and these households hold none. "
                    "Leave it out."
                )
            is_in_pay = _mark_pay_in_labour(members, listed if "L" in further else ())
            shifters = list(map(Shifter, agents))
            changes = [list(map(x.perturb, listed)) for x in shifters]
            found = find_jacobians(members, changes, horizon, further)
        for member, shifter in compress(zip(members, shifters), is_in_pay):
            direct = add_up_output([member], "L") / shifter.get_level("wage")
            found[listed.index("wage")].value[2 + further.index("L")] -= direct * np.eye(horizon)
        scaled = (response.scale(1.0 / add_up(members, "income")) for response in found)
        return members, {x: make_inattentive(y, update) for x, y in zip(listed, scaled)}


def _mark_pay_in_labour(members: Sequence[SolvedType], shocks: Collection[Shock]) -> list[bool]:
    """The types whose ``L`` is earnings, if a wage moves that and others' ``L`` is hours."""
    chooses = [member.refinement.household.model.takes_wage for member in members]
    wages = (
        [shock for shock in shocks if get_name(shock) == "wage"] if len(set(chooses)) > 1 else []
    )
    if by_state := [shock for shock in wages if shock != "wage"]:
        raise UnsupportedModelError(
            f"With {by_state[0]!r}, L would add hours for some of these types to earnings for "
            "others. Shock the wage in all states, or ask each type apart."
        )
    return [bool(wages) and not x for x in chooses]


def _read_outputs(outputs: Any) -> list[str]:
    names = [outputs] if isinstance(outputs, str) else outputs
    names = list(names) if pd.api.types.is_list_like(names) and not isinstance(names, set) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise InvalidInputError(
            f"outputs must be a list of names, such as ('C', 'A', 'L'), but is {outputs!r:.60}."
        )
    return names
