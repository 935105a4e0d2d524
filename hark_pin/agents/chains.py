"""Let a class take a Markov chain whenever it is made with one's parameters."""

from __future__ import annotations

from functools import cache
from typing import Any, cast

from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType, KinkedRconsumerType
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType

from hark_pin.hark_io.read.household import read_household

_OF_A_CHAIN = {"MrkvArray", "MrkvPrbsInit", "Mrkv_p11", "Mrkv_p22"}


class TakesChain:
    """It comes first among the bases. HARK has no solver for the class with a chain."""

    def __new__(cls: Any, *args: Any, **kwargs: Any) -> Any:
        names = {*kwargs, *(kwargs.get("constructors") or ()), *cls.default_["params"]}
        needs_chain = names & _OF_A_CHAIN and not issubclass(cls, MarkovConsumerType)
        return super().__new__(_add_chain(cls) if needs_chain else cls)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if "MrkvArray" in kwargs:  # HARK's constructor would replace it with a chain of two states.
            kwargs["constructors"] = {"MrkvArray": None} | (kwargs.get("constructors") or {})
        super().__init__(*args, **kwargs)

    def __reduce_ex__(self, protocol: Any) -> Any:
        plain = vars(type(self)).get("_without_chain")
        if plain is None:
            return super().__reduce_ex__(protocol)
        return make_blank_with_chain, (plain,), cast(Any, self).__getstate__()


def make_blank_with_chain(plain: type) -> Any:
    """Stored agents name this function, since their class has no name of its own."""
    return object.__new__(_add_chain(plain))


@cache
def _add_chain(plain: Any) -> type:
    """The class with HARK's Markov consumer beneath it, in place of the basic one."""
    basic, markov = IndShockConsumerType.default_, MarkovConsumerType.default_
    usual, given = basic["params"], plain.default_["params"]
    own = {name: x for name, x in given.items() if repr(x) != repr(usual.get(name, NotImplemented))}
    built = given["constructors"].items() - usual["constructors"].items()
    own["constructors"] = markov["params"]["constructors"] | dict(built)
    default = markov | {"params": markov["params"] | own, "model": None}
    is_usual = plain.default_["solver"] in (basic["solver"], KinkedRconsumerType.default_["solver"])
    members = {
        "default_": default if is_usual else default | {"solver": plain.default_["solver"]},
        "_without_chain": plain,
        "_is_only_compiled": True,
        "__module__": plain.__module__,
        "__doc__": plain.__doc__,
    }
    if issubclass(plain, KinkedRconsumerType):  # HARK's check asks for an Rfree, which it lacks.
        members["check_markov_inputs"] = read_household
    return type(plain.__name__, (plain, MarkovConsumerType), members)
