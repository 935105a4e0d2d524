"""Record what the hark_pin on the path offers and stores, for the tests of later releases.

``python record.py interface`` adds new public names to ``interface.json``; run it for a release.
``python record.py pickles`` made ``agents_format_1.pkl.gz`` and ``labels_format_1.json`` with
commit f6c2548 on the path. They are that commit's data: never make them again with a later one.
"""

import dataclasses
import gzip
import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np

import hark_pin as pin

HERE = Path(__file__).parent
CASH = np.array([0.5, 1.0, 2.0, 8.0])


def describe_signature(function):
    """Each parameter's name, kind and default."""
    return [
        [x.name, x.kind.name, None if x.default is x.empty else repr(x.default)]
        for x in inspect.signature(function).parameters.values()
    ]


def describe_interface():
    found = {}
    for prefix, module in (("", pin), ("calibrations.", pin.calibrations)):
        for name in module.__all__:
            item = getattr(module, name)
            found[prefix + name] = describe_signature(item) if inspect.isfunction(item) else None
            if inspect.isclass(item):
                found |= _describe_class(name, item)
    return found


def _describe_class(name, kind):
    found = {
        f"{name} is a {base.__name__}": None
        for base in kind.__mro__[1:]
        if not base.__module__.startswith("hark_pin") or base.__name__ in pin.__all__
    }
    is_result = dataclasses.is_dataclass(kind)
    ours = [base for base in kind.__mro__ if base.__module__.startswith("hark_pin")]
    fields = [x.name for x in dataclasses.fields(kind)] if is_result else []
    for member in [*fields, *(x for base in ours for x in vars(base))]:
        if not member.startswith("_") or (member == "__init__" and not is_result):
            value = getattr(kind, member, None)
            signature = describe_signature(value) if inspect.isfunction(value) else None
            found[f"{name}.{member}"] = signature
    return found


def make_agents():
    small = {"PermShkCount": 3, "TranShkCount": 3, "cycles": 0, "AgentCount": 30, "T_sim": 4}
    life = {"cycles": 1, "T_cycle": 2, "T_age": 2, "LivPrb": [0.9, 0.0], "Rfree": [1.03] * 2}
    life |= {"PermGroFac": [1.0, 0.5], "PermShkStd": [0.1] * 2, "TranShkStd": [0.1] * 2}
    hermite = {"constructors": {"IncShkDstn": pin.construct_gauss_hermite_income_process}}
    basic = pin.PINIndShockConsumerType
    agents = {
        "unsolved": basic(**small, **hermite, aGridCount=300),
        "solved by HARK": basic(**small),
        "compiled": basic(**small, vFuncBool=True, neutral_measure=True),
        "life cycle": basic(**small | life),
        "markov": pin.PINMarkovConsumerType(**pin.make_ar1_parameters(0.9, 0.3, 3, cycles=0)),
        "kinked": pin.PINKinkedRconsumerType(**small),
        "in a market": basic(**small),
        "with matrices": basic(**small, mMax=30.0, mCount=12, PermGroFac=[1.0], LivPrb=[0.9]),
    }
    agents["solved by HARK"].solve()
    for name in ("compiled", "life cycle", "markov", "kinked", "with matrices"):
        agents[name].solve(compiled=True)
    pin.AiyagariMarket([agents["in a market"]]).solve()
    agents["compiled"].make_shock_history()
    agents["with matrices"].define_distribution_grid(num_pointsP=3)
    agents["with matrices"].calc_transition_matrix()
    return agents


def consume(agent):
    return np.array([function(CASH) for function in np.ravel(agent.solution[0].cFunc)])


def list_labels():
    """The rows and columns of every kind of result's ``to_frame()``."""
    agent = pin.PINIndShockConsumerType(cycles=0, PermGroFac=[1.0], LivPrb=[0.9])
    market = pin.CSTWMarket([agent], DeprRte=0.08)
    results = [market.calibrate(KtoY=3.0), market.equilibrium, agent.calc_steady_state()]
    results += [agent.check_stationarity(), agent.simulate_aggregates(200, 5)]
    results += [agent.make_household_block("Rfree", 3), market.calc_transition(T=3)]
    results.append(pin.calibrations.make_ks_jedc(act_T=600, T_discard=100).solve())
    frames = {type(result).__name__: result.to_frame() for result in results}
    return {name: [x.index.tolist(), x.columns.tolist()] for name, x in frames.items()}


def _write_json(name, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(entries[key])}" for key in sorted(entries))
    (HERE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__" and sys.argv[1] == "interface":
    path = HERE / "interface.json"
    _write_json(
        path.name, (json.loads(path.read_text()) if path.exists() else {}) | describe_interface()
    )
elif __name__ == "__main__":
    stored = {
        name: (
            pickle.dumps(x),
            (consume(x), x.calc_steady_state().A) if name != "unsolved" else None,
        )
        for name, x in make_agents().items()
    }
    (HERE / "agents_format_1.pkl.gz").write_bytes(gzip.compress(pickle.dumps(stored), mtime=0))
    _write_json("labels_format_1.json", list_labels())
