"""The consumer who chooses hours."""

from __future__ import annotations

from functools import cache
from typing import Any, NoReturn

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType

from hark_pin._agent import Agent
from hark_pin._checks import as_flag
from hark_pin.agents.mixin import NeutralMeasureMixin
from hark_pin.errors import UnsupportedModelError
from hark_pin.hark_io.checks.family import HOURS_PARAMETERS, can_compile, get_family
from hark_pin.hark_io.checks.validation import has_standard_problem
from hark_pin.hark_io.read.hours import read_rates

_PLAIN, _MARKOV = IndShockConsumerType.default_, MarkovConsumerType.default_
_OF_A_CHAIN = {"MrkvArray", "MrkvPrbsInit", "Mrkv_p11", "Mrkv_p22"}


class _HoursSteps:
    """What hours change in HARK's own methods. It stands between the mixin and HARK's class."""

    def pre_solve(self: Agent) -> None:
        if isinstance(self, MarkovConsumerType):
            self.check_markov_inputs()
        self.construct("solution_terminal")

    def post_solve(self) -> None:
        """HARK's search for target wealth takes income as given."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise UnsupportedModelError(
            "HARK's conditions, bounds and Euler errors take income as given, and not hours. Use "
            "check_stationarity(), or the euler_error of calc_steady_state()."
        )

    check_conditions = calc_bounding_values = make_euler_error_func = _refuse

    def get_controls(self: Agent) -> None:
        skills, count = self.shocks["TranShk"], self.AgentCount
        balances, states = self.state_now["mNrm"] - skills, self.shocks.get("Mrkv", 0)
        found = {name: np.full(count, np.nan) for name in ("Lbr", "LbrEff", "yNrm", "kept")}
        for period in np.unique(self.t_cycle).tolist():
            rules = self.solution[period].LbrFunc
            for state, rule in enumerate(rules if isinstance(rules, list) else [rules]):
                if (these := (self.t_cycle == period) & (states == state)).any():
                    for name, values in rule.choose(balances[these], skills[these]).items():
                        found[name][these] = values
        self.state_now["mNrm"] = balances + found["yNrm"]
        super().get_controls()  # type: ignore[misc]
        self.MPCnow = self.MPCnow * found.pop("kept")
        self.controls.update(found)


class PINHoursConsumerType(NeutralMeasureMixin, _HoursSteps, IndShockConsumerType):
    """A consumer who chooses hours ``n`` each period, after seeing the shocks.

    It earns ``wage * p * theta * n``, and loses the utility
    ``LbrDisutil * p**(1 - CRRA) * n**(1 + 1 / Frisch) / (1 + 1 / Frisch)``. It takes the parameters
    of `PINMarkovConsumerType` if it is made with any of a Markov chain's, and else those of
    `PINIndShockConsumerType`. Its solver is always the compiled one.

    A solution has ``LbrFunc(bNrm, TranShk)``, and a ``cFunc`` of ``mNrm``, which includes what is
    earned. A simulation and a steady state also have hours ``Lbr``, and ``LbrEff = theta * n``.

    Parameters
    ----------
    Frisch : float, default 0.5
        The elasticity of hours in their pay, at a given marginal utility.
    LbrDisutil : float, default 0.786
        With ``np.inf`` nobody works. This and the next two may be lists, whose entry ``t`` is for
        age ``t``, or arrays by Markov state.
    wage : float, default 1.0
        It is in goods, as are ``BoroCnstArt`` and the newborns' assets. A market sets it.
    Transfer : float, default 0.0
        The household also gets ``Transfer * p * theta``, whatever its hours.

    Examples
    --------
    >>> from hark_pin import PINHoursConsumerType
    >>> agent = PINHoursConsumerType(cycles=0, Frisch=0.5, LbrDisutil=1.0)
    >>> agent.solve()
    >>> round(agent.calc_steady_state().calc_mean("Lbr"), 2)
    0.99
    """

    default_ = _PLAIN | {"params": _PLAIN["params"] | HOURS_PARAMETERS, "model": None}
    _chooses_hours = True

    def __new__(cls: Any, *args: Any, **kwargs: Any) -> Any:
        names = {*kwargs, *(kwargs.get("constructors") or ()), *cls.default_["params"]}
        needs_chain = names & _OF_A_CHAIN and not issubclass(cls, MarkovConsumerType)
        return super().__new__(_add_chain(cls) if needs_chain else cls)

    def __init__(self: Agent, *args: Any, **kwargs: Any) -> None:
        if "MrkvArray" in kwargs:  # HARK's constructor would replace it with a chain of two states.
            kwargs["constructors"] = {"MrkvArray": None} | (kwargs.get("constructors") or {})
        if (family := get_family(self)) not in (IndShockConsumerType, MarkovConsumerType):
            raise UnsupportedModelError(
                f"{type(self).__name__} is also a {family.__name__}, but hours go only with HARK's "
                "basic and Markov consumers. Leave one of the two out of its bases."
            )
        super().__init__(*args, **kwargs)  # type: ignore[misc]
        if hasattr(self, "IncShkDstn"):  # Else it is yet to be built.
            read_rates(self, len(self.MrkvArray[0]) if isinstance(self, MarkovConsumerType) else 1)

    def __reduce_ex__(self, protocol: Any) -> Any:
        plain = vars(type(self)).get("_without_chain")
        if plain is None:
            return super().__reduce_ex__(protocol)
        return make_blank_with_chain, (plain,), self.__getstate__()

    def solve(self: Agent, *args: Any, compiled: bool = True, **kwargs: Any) -> None:
        """Solve the household problem by the compiled solver, whatever ``compiled`` says."""
        as_flag("compiled", compiled)
        if not (has_standard_problem(self) and can_compile(self)):
            raise UnsupportedModelError(
                f"Only the compiled solver gives the hours of this {type(self).__name__}, and it "
                "takes neither a solve_one_period of your own nor a CRRA by age. Leave those out."
            )
        super().solve(*args, compiled=True, **kwargs)  # type: ignore[safe-super]


def make_blank_with_chain(plain: type) -> Any:
    """Stored agents name this function, since their class has no name of its own."""
    return object.__new__(_add_chain(plain))


@cache
def _add_chain(plain: Any) -> type:
    """The class with HARK's Markov consumer beneath it, in place of the basic one."""
    usual, given = _PLAIN["params"], plain.default_["params"]
    own = {name: x for name, x in given.items() if repr(x) != repr(usual.get(name, NotImplemented))}
    is_usual = plain.default_["solver"] is _PLAIN["solver"]
    default = _MARKOV | {"params": _MARKOV["params"] | own, "model": None}
    members = {
        "default_": default if is_usual else default | {"solver": plain.default_["solver"]},
        "_without_chain": plain,
        "__module__": plain.__module__,
        "__doc__": plain.__doc__,
    }
    return type(plain.__name__, (plain, MarkovConsumerType), members)
