"""The agent type of a declared household."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.agents.chains import TakesChain
from hark_pin.agents.declared_model import DeclaredModel
from hark_pin.agents.mixin import NeutralMeasureMixin
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.hark_io.checks.family import get_declared, get_family, takes_wage
from hark_pin.hark_io.read.income import read_splurge
from hark_pin.hark_io.read.scaling_model import read_grids
from hark_pin.households.declared.declaration import HouseholdModel
from hark_pin.models.standard.solutions import get_functions

_TINY_CASH = 1e-6


class _DeclaredMethods:
    """What a model changes in HARK's own methods. It stands between the mixin and HARK's class."""

    def pre_solve(self: Agent) -> None:
        if isinstance(self, MarkovConsumerType):
            self.check_markov_inputs()
        self.construct("solution_terminal")

    def post_solve(self) -> None:
        """HARK's search for target wealth is for the standard model."""

    def _refuse(self: Agent, *args: Any, **kwargs: Any) -> NoReturn:
        what = "income as given, and not hours" if takes_wage(self) else "the standard model"
        raise UnsupportedModelError(
            f"HARK's conditions, bounds and Euler errors take {what}. Use check_stationarity(), or "
            "the euler_error of calc_steady_state()."
        )

    check_conditions = calc_bounding_values = make_euler_error_func = _refuse

    def sim_birth(self: Agent, which_agents: Array) -> None:
        super().sim_birth(which_agents)  # type: ignore[misc]
        for name in self._model.states:
            self.state_now[name][which_agents] = np.ravel(getattr(self, name + "Init"))[0]

    def get_shocks(self: Agent) -> None:
        super().get_shocks()  # type: ignore[misc]
        for name in self._model.shocks:
            given, drawn = getattr(self, name + "Dstn"), np.empty(self.AgentCount)
            for period in np.unique(self.t_cycle).tolist():
                these = self.t_cycle == period
                dstn = given[period] if hasattr(given, "__getitem__") else given
                drawn[these] = np.ravel(dstn.draw(int(these.sum())))
            self.shocks[name] = drawn

    def get_controls(self: Agent) -> None:
        model, share, skills = self._model, read_splurge(self), self.shocks["TranShk"]
        balances, planned = self.state_now["mNrm"] - skills, (1.0 - share) * skills
        inputs = {name: self.shocks[name] for name in ("PermShk", *model.shocks)}
        inputs |= {name: self.state_prev[name] for name in model.states}
        inputs |= {"TranShk": skills if model.takes_wage else planned, "Rfree": self.get_Rport()}
        found, richer = (self._choose(balances + x, inputs) for x in (0.0, _TINY_CASH))
        for outcomes in (found, richer):
            spent = share / (1.0 - share) * outcomes.setdefault("yNrm", planned)
            outcomes |= {name: outcomes[name] + spent for name in ("cNrm", "yNrm")}
        self.MPCnow = share + (1.0 - share) * (richer["cNrm"] - found["cNrm"]) / _TINY_CASH
        self.state_now.update({x: found[x] for x in model.states}, mNrm=balances + found["yNrm"])
        self.controls.update({name: found[name] for name in ("cNrm", *model.outputs)})

    def _choose(self: Agent, balances: Array, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Each household's step, by the solution of its period."""
        found: dict[str, Array] = defaultdict(partial(np.empty, balances.size))
        states = np.broadcast_to(self.shocks.get("Mrkv", 0), balances.shape)
        for period in np.unique(self.t_cycle).tolist():
            these, solution = self.t_cycle == period, self.solution[period]
            own = {name: np.broadcast_to(x, these.shape)[these] for name, x in inputs.items()}
            for name, x in self._follow(solution, states[these], balances[these], own).items():
                found[name][these] = x
        return dict(found)

    def _follow(
        self, solution: Any, states: Array, balances: Array, inputs: Mapping[str, Array]
    ) -> dict[str, Array]:
        found, functions = solution.rule.choose(states, balances, **inputs), get_functions(solution)
        if hasattr(solution, "MPCmax") and solution.MPCmax is not None:  # It is a function of cash.
            for state, function in enumerate(functions):
                found["cNrm"][states == state] = function(
                    (balances + inputs["TranShk"])[states == state]
                )
        elif not all(getattr(x, "rule", None) is solution.rule for x in functions):
            raise UnsupportedModelError(
                f"The cFunc of this {type(self).__name__} was replaced, but its choices follow "
                "from its model's step. Call solve() again, or change the model."
            )
        return found


class PINDeclaredConsumerType(
    TakesChain, NeutralMeasureMixin, _DeclaredMethods, IndShockConsumerType
):
    """The base of an agent type whose household is a `HouseholdModel`.

    A subclass sets ``household_model``, and then has every tool. It takes the model's parameters,
    and those of `PINMarkovConsumerType` if it is made with any of a Markov chain's, or else those
    of `PINIndShockConsumerType`. Its solver is always the compiled one.

    A solution has ``cFunc``, and a function for each output: ``LbrFunc`` for ``Lbr``, ``yFunc`` for
    ``yNrm``. They take ``bNrm`` and ``TranShk``, and by name any second state and further shocks.
    But where consumption depends on cash alone, ``cFunc`` is HARK's function of ``mNrm``.

    Examples
    --------
    >>> import hark_pin as pin
    >>> def backward(expected, grids, p):
    ...     cNrm = (p.DiscFac * p.LivPrb * expected.vP) ** (-1 / p.CRRA)
    ...     return {"mNrm": grids.aNrm + cNrm}
    >>> def step(plan, state, shock, p, out):
    ...     mNrm = state.bNrm + shock.TranShk
    ...     out.aNrm = pin.interpolate(mNrm, plan.mNrm, plan.aNrm)
    ...     out.cNrm = mNrm - out.aNrm
    ...     out.vP = p.Rfree * out.cNrm**-p.CRRA
    >>> class Saver(pin.PINDeclaredConsumerType):
    ...     household_model = pin.HouseholdModel(backward, step, {"vP": lambda p: -p.CRRA})
    >>> round(Saver(cycles=0).calc_steady_state().A, 3)
    0.512
    """

    household_model: HouseholdModel
    _model_type = DeclaredModel
    default_ = IndShockConsumerType.default_ | {"model": None}
    _is_only_compiled = _applies_splurge = True

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if (model := vars(cls).get("household_model")) is None:
            return
        if not isinstance(model, HouseholdModel):
            raise InvalidInputError(f"household_model must be a HouseholdModel, not {model!r:.60}.")
        cls._model = cls._model_type(model)  # type: ignore[attr-defined]
        grids = read_grids(model.states) if model.states else {}
        own: dict[str, Any] = {name + "Init": float(grid[0]) for name, grid in grids.items()}
        own |= model.parameters
        own |= {name + "Dstn": None for name in model.shocks}
        given = vars(cls).get("default_", {}).get("params", {})  # Those of the class come first.
        cls.default_ = cls.default_ | {"params": cls.default_["params"] | own | given}

    def __init__(self: Agent, *args: Any, **kwargs: Any) -> None:
        name, family = type(self).__name__, get_family(self)
        if not get_declared(self):
            raise InvalidInputError(f"{name} has no model. Subclass it, and set household_model.")
        if family not in (IndShockConsumerType, MarkovConsumerType):
            raise UnsupportedModelError(
                f"{name} is also a {family.__name__}, but hours and other declared models go only "
                "with HARK's basic and Markov consumers. Leave one of the two out of its bases."
            )
        model = self._model
        self.state_vars = [*self.state_vars, *model.states]
        self.shock_vars_ = [*self.shock_vars_, *model.shocks]
        self.distributions = [*self.distributions, *(name + "Dstn" for name in model.shocks)]
        super().__init__(*args, **kwargs)  # type: ignore[misc]
        if hasattr(self, "IncShkDstn"):  # Else it is yet to be built.
            is_markov = isinstance(self, MarkovConsumerType)
            model.tabulate(self, len(self.MrkvArray[0]) if is_markov else 1)
