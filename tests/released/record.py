"""Record what the hark_pin on the path offers and stores, for the tests of later releases.

``python record.py interface`` adds new public names to ``interface.json``; run it for a release.
``python record.py pickles N`` makes ``agents_format_N.pkl.gz`` and ``labels_format_N.json``. Format
1 was made with commit f6c2548 on the path, format 2 with 2c3e8c9, and format 3 with bf5b27f. They
are those commits' data: never make them again with a later one.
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


def make_second_agents():
    """The first release's agents, and the kinds that the second added or first gave a state."""
    small = {"PermShkCount": 3, "TranShkCount": 3, "aXtraCount": 24, "aXtraMax": 500}
    small |= {"cycles": 0, "LivPrb": [0.85], "AgentCount": 30, "T_sim": 4}
    tastes = {"PrefShkCount": 3, "PrefShk_tail_N": 0}
    risky = {"sim_common_Rrisky": False, "RiskyCount": 2, "ShareCount": 6}
    agents = {
        "continuous": pin.PINContinuousTimeConsumerType(aGridCount=200, AgentCount=30),
        "tastes": pin.PINPrefShockConsumerType(**small, **tastes),
        "kinky tastes": pin.PINKinkyPrefConsumerType(**small, **tastes),
        "portfolio": pin.PINPortfolioConsumerType(**small, **risky),
        "risky": pin.PINRiskyAssetConsumerType(**small, **risky),
        "labour": pin.PINLaborIntMargConsumerType(**small),
        "new Keynesian": pin.PINNewKeynesianConsumerType(**small),
    }
    for agent in agents.values():
        agent.solve()
    people = pin.PINPopulation([pin.PINIndShockConsumerType(**small)]).spread(
        "DiscFac", 0.9, 0.02, 2
    )
    people.solve()
    return make_agents() | agents | {"spread": people[1]}


def make_third_agents():
    """Every type, by HARK's solver and by the compiled one, and what a market leaves on some."""
    from HARK.ConsumptionSaving import ConsAggShockModel as aggregate

    small = {"PermShkCount": 3, "TranShkCount": 3, "AgentCount": 30, "T_sim": 4, "cycles": 0}
    short = small | {"LivPrb": [0.85], "aXtraCount": 24, "aXtraMax": 500}
    tastes = {"PrefShkCount": 3, "PrefShk_tail_N": 0}
    risky = {"sim_common_Rrisky": False, "RiskyCount": 2, "ShareCount": 6}
    chain = {"LivPrb": [np.full(2, 0.85)], "Mrkv_p11": [0.9]}
    kinds = {
        "basic": (pin.PINIndShockConsumerType, short),
        "splurge": (pin.PINIndShockConsumerType, short | {"Splurge": 0.25}),
        "new Keynesian": (pin.PINNewKeynesianConsumerType, short),
        "markov": (pin.PINMarkovConsumerType, short | chain),
        "kinked": (pin.PINKinkedRconsumerType, short),
        "bequests": (pin.PINBequestWarmGlowConsumerType, short | {"vFuncBool": True}),
        "risky": (pin.PINRiskyAssetConsumerType, short | risky),
        "portfolio": (pin.PINPortfolioConsumerType, short | risky | {"vFuncBool": True}),
        "tastes": (pin.PINPrefShockConsumerType, short | tastes),
        "kinky tastes": (pin.PINKinkyPrefConsumerType, short | tastes),
        "labour": (pin.PINLaborIntMargConsumerType, short),
        "hours": (pin.PINHoursConsumerType, short),
        "hours with a chain": (pin.PINHoursConsumerType, short | chain),
        "continuous": (pin.PINContinuousTimeConsumerType, {"aGridCount": 200, "AgentCount": 30}),
    }
    agents = {}
    for compiled in (False, True):
        way = ", compiled" if compiled else ", by HARK"
        for name, (kind, parameters) in kinds.items():
            agents[name + way] = kind(**parameters)
            agents[name + way].solve(compiled=compiled)
        for name, kind, economy in (
            ("aggregate", pin.PINAggShockConsumerType, aggregate.CobbDouglasEconomy),
            (
                "aggregate chain",
                pin.PINAggShockMarkovConsumerType,
                aggregate.CobbDouglasMarkovEconomy,
            ),
        ):
            agent = agents[name + way] = kind(
                **small, aXtraCount=8, MgridBase=np.array([0.5, 1, 2])
            )
            economy(agents=[agent], act_T=4).give_agent_params()
            agent.tolerance = 1e-2
            # HARK's economy gives its prices as lambdas, which cannot be pickled.
            agent.assign_parameters(Rfunc=np.poly1d([-1e-3, 1.03]), wFunc=np.poly1d([1e-2, 1.0]))
            agent.solve(compiled=compiled)

    life = {"cycles": 1, "T_cycle": 4, "T_retire": 2, "LivPrb": [0.9] * 3 + [0.0]}
    life |= {"Rfree": [1.03] * 4, "PermGroFac": [1.0] * 4, "UnempPrbRet": 0.0}
    life |= {"PermShkStd": [0.1] * 4, "TranShkStd": [0.1] * 4}
    for name, kind in (("basic", pin.PINIndShockConsumerType), ("hours", pin.PINHoursConsumerType)):
        agent = agents[f"{name}, with a pension"] = kind(**small | life)
        pin.AiyagariMarket([agent], DeprRte=0.5, government=pin.Government(PensionRte=0.3)).solve()
    agents["of a CSTW market"] = pin.CSTWMarket().agents[0]
    agents["of a CSTW market"].assign_parameters(AgentCount=30, Rfree=[1.01])
    agents["of a CSTW market"].solve(compiled=True)
    return agents | {
        name: make_agents()[name] for name in ("unsolved", "compiled", "with matrices")
    }


def consume(agent):
    first = agent.solution[0]
    functions = np.ravel(getattr(first, "cFuncAdj", None) or first.cFunc)
    takes_two = any(hasattr(agent, name) for name in ("PrefShkDstn", "LbrCost", "MgridBase"))
    return np.array([f(CASH, np.ones(CASH.size)) if takes_two else f(CASH) for f in functions])


def _describe_solution(agent):
    assets = None if hasattr(agent, "MgridBase") else agent.calc_steady_state().A
    return consume(agent), assets


def list_labels(version):
    """The rows and columns of every kind of result's ``to_frame()``."""
    agent = pin.PINIndShockConsumerType(cycles=0, PermGroFac=[1.0], LivPrb=[0.9])
    market = pin.CSTWMarket([agent], DeprRte=0.08)
    results = [market.calibrate(KtoY=3.0), market.equilibrium, agent.calc_steady_state()]
    results += [agent.check_stationarity(), agent.simulate_aggregates(200, 5)]
    results += [agent.make_household_block("Rfree", 3), market.calc_transition(T=3)]
    results.append(pin.calibrations.make_ks_jedc(act_T=600, T_discard=100).solve())
    frames = {type(result).__name__: result.to_frame() for result in results}
    if version >= 2:
        frames |= _make_second_frames()
    if version >= 3:
        frames |= _make_third_frames()
    return {name: [x.index.tolist(), x.columns.tolist()] for name, x in frames.items()}


def _make_second_frames():
    from HARK.distributions import DiscreteDistributionLabeled

    def step(state, shocks):
        return {"x": 0.5 * state["x"] / shocks["PermShk"] + 1.0}

    atoms = np.array([[0.9, 1.1]])
    shocks = DiscreteDistributionLabeled(np.full(2, 0.5), atoms, var_names=["PermShk"])
    debtor = pin.PINIndShockConsumerType(cycles=0, PermGroFac=[1.0], BoroCnstArt=-1.0)
    people = pin.PINPopulation([pin.PINIndShockConsumerType(cycles=0)])
    results = {
        "BondEquilibrium": pin.BondMarket([debtor]).solve(),
        "Calibration of a population": people.calibrate(AtoY=1.0),
        "SteadyState of a ScalingModel": pin.ScalingModel(
            {"x": np.linspace(0, 3, 41)}, shocks, step, {"x": 0}
        ).calc_steady_state(),
    }
    return {name: result.to_frame() for name, result in results.items()}


def _make_third_frames():
    worker = pin.PINHoursConsumerType(cycles=0, LivPrb=[0.9], PermShkCount=3, TranShkCount=3)
    government = pin.Government(GovToY=0.1, BondsToY=0.5)
    capital = pin.AiyagariMarket([worker], DeprRte=0.08, government=government)
    bonds = pin.BondMarket([pin.PINIndShockConsumerType(cycles=0)], government=government)
    results = {
        "Equilibrium with a government": capital.solve(),
        "SteadyState with hours": capital.equilibrium.steady_state,
        "HouseholdBlock with hours": capital.make_household_block(T=3),
        "Transition with a government": capital.calc_transition(T=3),
        "BondEquilibrium with a government": bonds.solve(),
        "Transition of bonds": bonds.calc_transition(T=3),
    }
    return {name: result.to_frame() for name, result in results.items()}


def _write_json(name, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(entries[key])}" for key in sorted(entries))
    (HERE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__" and sys.argv[1] == "interface":
    path = HERE / "interface.json"
    _write_json(
        path.name, (json.loads(path.read_text()) if path.exists() else {}) | describe_interface()
    )
elif __name__ == "__main__":
    version = int(sys.argv[2])
    agents = (make_agents, make_second_agents, make_third_agents)[version - 1]()
    stored = {
        name: (pickle.dumps(x), None if name == "unsolved" else _describe_solution(x))
        for name, x in agents.items()
    }
    packed = gzip.compress(pickle.dumps(stored), mtime=0)
    (HERE / f"agents_format_{version}.pkl.gz").write_bytes(packed)
    _write_json(f"labels_format_{version}.json", list_labels(version))
