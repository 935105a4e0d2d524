"""The methods that HARK has too, called as a HARK user calls them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType, init_lifecycle
from HARK.ConsumptionSaving.ConsNewKeynesianModel import NewKeynesianConsumerType

from benchmarks.harness import Race, race, show_errors
from benchmarks.jobs import HOUSEHOLDS, Job
from benchmarks.peers import run_simulation
from hark_pin import PINIndShockConsumerType, PINNewKeynesianConsumerType


class _OneCohort:
    def sim_death(self: Any) -> np.ndarray:
        return np.zeros(self.AgentCount, dtype=bool)


class _Heirs:
    def sim_birth(self: Any, which_agents: np.ndarray) -> None:
        super().sim_birth(which_agents)  # type: ignore[misc]
        self.state_now["aNrm"][which_agents] += 0.5


_SIMULATED: dict[str, tuple[tuple[type, ...], dict[str, Any]]] = {
    "HARK's defaults": ((), {"cycles": 0}),
    "A life cycle": ((), init_lifecycle),
    "Births of your own": ((_Heirs,), {"cycles": 0}),
    "One cohort, by your own sim_death": ((_OneCohort,), init_lifecycle),
}
_AT_REST: dict[str, dict[str, Any]] = {
    "HARK's defaults": {},
    "Annual, impatient": {"DiscFac": 0.9, "LivPrb": [0.97], "Rfree": [1.03], "PermShkStd": [0.1]},
}


def _prepare_simulation(name: str, kind: type, **changes: Any) -> Job:
    steps, parameters = _SIMULATED[name]
    own = type("Own", (*steps, kind), {}) if steps else kind
    (agent := own(**parameters | changes | {"AgentCount": HOUSEHOLDS, "T_sim": 64})).solve()
    return partial(run_simulation, agent)


def run_simulations() -> Iterator[Race]:
    for name in _SIMULATED:
        (ours, _), (peer, _) = race(
            partial(_prepare_simulation, name, PINIndShockConsumerType, neutral_measure=True),
            partial(_prepare_simulation, name, IndShockConsumerType),
            rounds=5,
        )
        yield Race(name, "HARK", peer, ours, target=0.95)


def _prepare_steady_state(kind: type, name: str, **changes: Any) -> Job:
    # HARK's matrices put newborns at m = 1, which these newborns are.
    newborns = {"kLogInitMean": -np.inf, "kLogInitStd": 0.0}
    return kind(**_AT_REST[name] | newborns | changes).compute_pe_steady_state


def run_steady_states() -> Iterator[Race]:
    for name in _AT_REST:
        ours = partial(_prepare_steady_state, PINNewKeynesianConsumerType, name)
        peer = partial(_prepare_steady_state, NewKeynesianConsumerType, name)
        (our_time, found), (peer_time, theirs) = race(ours, peer, rounds=4, runs=3)
        truth = ours(aGridCount=2000)()[0]
        errors = show_errors(found[0] / truth - 1.0, theirs[0] / truth - 1.0)
        yield Race(name, "HARK", peer_time, our_time, errors, 5)
