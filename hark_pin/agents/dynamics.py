"""An agent's Jacobians and nonlinear responses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd
from numpy.typing import ArrayLike

from hark_pin._checks import as_count
from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.bridge.protocol import Agent
from hark_pin.bridge.shifting import Shifter, list_shocks, read_deviations, solve_for_dynamics
from hark_pin.distribution.accuracy import assess, calc_assets_error
from hark_pin.distribution.members import Member
from hark_pin.distribution.population import Population
from hark_pin.dynamics.export import HouseholdBlock, make_block
from hark_pin.dynamics.jacobian import Linearisation
from hark_pin.dynamics.path import Snapshot, check_budget, follow_path


class Dynamics:
    """Responses over time, on the compiled solution. They leave the agent as it is."""

    def calc_jacobian(
        self: Agent, shk_param: str | Sequence[str], T: int
    ) -> tuple[Array, Array] | tuple[dict[str, Array], dict[str, Array]]:
        """The Jacobians of aggregate consumption and assets with respect to a parameter.

        Entry ``[t, s]`` is the response at date ``t`` to a unit change, learned at date 0, in the
        parameter of the move from date ``s - 1`` into date ``s``. Responses are per unit of
        steady-state aggregate permanent income, and include any change in that income.

        Parameters
        ----------
        shk_param : str or list of str
            ``Rfree``, ``DiscFac``, ``LivPrb``, ``PermGroFac``, ``wage``, or a parameter of the
            income constructor such as ``PermShkStd``, ``TranShkStd``, ``UnempPrb`` or
            ``IncUnemp``. A Markov agent's parameter changes in every state.
        T : int
            The number of dates.

        Returns
        -------
        CJac, AJac : array or dict
            ``T`` by ``T`` arrays; for a list of parameters, dictionaries of them.
        """
        jacobians = _calc_jacobians(self, shk_param, T)[1]
        if isinstance(shk_param, str):
            return jacobians[shk_param][0], jacobians[shk_param][1]
        consumption, assets = ({name: x[row] for name, x in jacobians.items()} for row in (0, 1))
        return consumption, assets

    def calc_path(self: Agent, shocks: Mapping[str, ArrayLike], T: int = 300) -> pd.DataFrame:
        """The nonlinear response to paths of parameters, dated and scaled as in `calc_jacobian`.

        Parameters
        ----------
        shocks : dict
            For each parameter, its deviations from date 0 on; later ones are zero.
        T : int
            The number of dates.

        Returns
        -------
        pandas.DataFrame
            Assets ``A``, consumption ``C``, permanent income ``P`` and earnings ``L`` by date.
        """
        horizon = as_count("T", T)
        paths, shifter = read_deviations(shocks, horizon), Shifter(self)
        with show_progress("Following the path", self.progress):
            steady = _solve(self)
            changes = [{name: x[t] for name, x in paths.items()} for t in range(horizon)]
            path = follow_path(steady, list(map(shifter.shift, changes)), Snapshot.of(steady))
        check_budget(path)
        return path.drop(columns="gap") / steady.aggregates.income

    def make_household_block(
        self: Agent, shocks: str | Sequence[str], T: int, names: Mapping[str, str] | None = None
    ) -> HouseholdBlock:
        """The Jacobians of ``C`` and ``A``, with their steady state, for sequence-jacobian.

        Parameters
        ----------
        shocks, T
            As for `calc_jacobian`.
        names : dict, optional
            New names for outputs or shocks, such as ``{"wage": "w"}``.
        """
        steady, jacobians = _calc_jacobians(self, shocks, T)
        totals, shifter = steady.aggregates, Shifter(self)
        levels = {"C": totals.consumption / totals.income, "A": totals.assets / totals.income}
        return make_block(jacobians, levels | {x: shifter.get_level(x) for x in jacobians}, names)


def _solve(agent: Agent) -> Population:
    member = Member.of(1.0, solve_for_dynamics(agent))
    assess([member])
    calc_assets_error([member])
    return member.population


def _calc_jacobians(
    agent: Agent, shocks: str | Sequence[str], T: int
) -> tuple[Population, dict[str, Array]]:
    horizon, shifter = as_count("T", T), Shifter(agent)
    with show_progress("Finding Jacobians", agent.progress):
        steady = _solve(agent)
        perturbations = {name: shifter.perturb(name) for name in list_shocks(shocks)}
        linear = Linearisation(steady, horizon, 1.0 / steady.aggregates.income)
        return steady, {name: linear.calc_jacobians(x) for name, x in perturbations.items()}
