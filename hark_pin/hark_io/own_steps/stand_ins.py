"""Stand-ins for an agent's distributions and solutions, while its own steps are tried."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from HARK.distributions import Distribution, IndexDistribution

from hark_pin._types import Array
from hark_pin.errors import UnsupportedModelError

GENERATORS = (np.random.Generator, np.random.RandomState)
# Takes points and any extra cash, and gives each outcome as [atom, point].
Run = Callable[[Mapping[str, Array], float], dict[str, Array]]
_CHORD = 0.1  # the share of the solver's range that gives the slope


@dataclass(frozen=True, eq=False)
class Draw:
    """One call for random draws: the distinct events that it can give, and their chances."""

    name: str
    events: Array
    prob: Array


class DrawSupplier:
    """Records the draws that a period makes. Each gets its ``chosen_events``, if any."""

    def __init__(self, owner: str) -> None:
        self.owner, self.count = owner, 0
        self.chosen_events: list[Array] | None = None
        self.made: list[Draw] = []
        self.fixed: dict[str, Array] = {}  # what is drawn from some distributions, by name

    def start(self, count: int, chosen_events: list[Array] | None) -> None:
        self.count, self.chosen_events, self.made = count, chosen_events, []

    def supply(self, draw: Draw, size: int) -> Array:
        if size == 0:
            return np.zeros(0, dtype=int)
        if size != self.count or (
            self.chosen_events is not None and len(self.made) == len(self.chosen_events)
        ):
            self.refuse(
                f"draw from {draw.name} for some households only. Draw AgentCount values each "
                "period, and use those that you need"
            )
        self.made.append(draw)
        return (
            np.full(size, draw.events[0])
            if self.chosen_events is None
            else self.chosen_events[len(self.made) - 1]
        )

    def refuse(self, problem: str) -> NoReturn:
        raise UnsupportedModelError(
            f"{self.owner} has no steady state here: its own steps {problem}."
        )

    def refuse_randomness(self, source: str) -> NoReturn:
        self.refuse(
            f"draw from {source}, whose outcomes cannot be listed. Keep a HARK "
            "DiscreteDistribution as an attribute of the agent, and call its draw method"
        )


def _require_ordinary(name: str) -> None:
    """Pickling asks for special methods, before a stand-in has anything to pass them on to."""
    if name.startswith("__"):
        raise AttributeError(name)


class ForbiddenGenerator:
    """Stands in for a generator of random numbers."""

    def __init__(self, supplier: DrawSupplier, name: str) -> None:
        self._supplier, self._name = supplier, name

    def __getattr__(self, name: str) -> NoReturn:
        _require_ordinary(name)
        self._supplier.refuse_randomness(self._name)


class StandInDistribution:
    """Stands in for a distribution, and has all its other attributes."""

    def __init__(self, supplier: DrawSupplier, name: str, dstn: Distribution) -> None:
        self._supplier, self._name, self._dstn = supplier, name, dstn
        self._draw: Draw | None = None

    def __getattr__(self, name: str) -> Any:
        _require_ordinary(name)
        return getattr(self._dstn, name)

    def __getitem__(self, position: int) -> StandInDistribution:
        return StandInDistribution(self._supplier, self._name, self._dstn[position])

    def reset(self) -> None:
        """The user's own generator stays where it is."""

    def draw_events(self, N: int, *_: Any, **__: Any) -> Array:
        if not hasattr(self._dstn, "pmv"):
            self._supplier.refuse_randomness(f"the continuous {self._name}")
        if self._draw is None:
            prob = np.ravel(self._dstn.pmv).astype(float)
            atoms = np.reshape(self._dstn.atoms, (-1, prob.size))
            events, same = np.unique(atoms, return_index=True, return_inverse=True, axis=1)[1:]
            prob = np.bincount(same.ravel(), prob / prob.sum())
            self._draw = Draw(self._name, events[prob > 0.0], prob[prob > 0.0])
        return self._supplier.supply(self._draw, int(N))

    def draw(self, N: Any = None, atoms: Any = None, *_: Any, **named: Any) -> Array:
        if isinstance(self._dstn, IndexDistribution):
            return self._draw_given(np.asarray(named.get("condition", N)))
        if self._name in self._supplier.fixed:
            return self._supplier.fixed[self._name][:N]
        events = self.draw_events(N)
        values = self._dstn.atoms if atoms is None else atoms
        drawn = (self._dstn.atoms[atoms] if isinstance(atoms, int) else values)[..., events]
        return drawn[0] if drawn.ndim == 2 and len(drawn) == 1 else drawn

    def _draw_given(self, condition: Array) -> Array:
        is_single = len(getattr(self._dstn, "dstns", ())) == 1
        first = 0 if is_single or not condition.size else int(condition.flat[0])
        return self[first].draw(condition.size if is_single else (condition == first).sum())


def make_stand_ins(attributes: dict[str, Any], supplier: DrawSupplier) -> dict[int, Any]:
    """By the identity of what they replace, as `copy.deepcopy` takes them."""
    stand_ins: dict[int, Any] = {}
    # Dictionaries come last, since HARK's own hold the attributes again, under other names.
    for name, value in sorted(attributes.items(), key=lambda item: isinstance(item[1], dict)):
        for dstn in _find_distributions(value):
            stand_ins.setdefault(id(dstn), StandInDistribution(supplier, name, dstn))
    return stand_ins


def _find_distributions(value: Any) -> Iterator[Distribution]:
    if isinstance(value, Distribution):
        yield value
    elif isinstance(value, list | tuple | dict):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _find_distributions(entry)


def explodes(run: Run, top: float, others: Mapping[str, float]) -> bool:
    """Whether anyone far above the top gets NaN, eats a negative amount, or saves less of more."""
    assets = top * np.geomspace(1.0, 1e12, 41)
    found = run(
        {name: np.full(assets.size, x) for name, x in others.items()} | {"aNrm": assets}, 0.0
    )
    with np.errstate(invalid="ignore"):
        rises = np.diff(found["aNrm"], axis=1) >= -1e-9 * assets[1:]
        return not (rises.all() and (found["cNrm"] >= 0.0).all())


def run_up_to(run: Run, top: float, points: Mapping[str, Array], extra: float) -> dict[str, Array]:
    """Above the top, normalised amounts follow their last chord, and the rest stay as they are."""
    assets = points.get("aNrm", np.zeros(1))  # Newborns have no points.
    inside = {**points, "aNrm": np.minimum(assets, top)} if points else points
    outcomes, lower = run(inside, min(extra, top)), (1.0 - _CHORD) * top

    def extend(where: Any, beyond: Any, high: dict[str, Array], low: dict[str, Array]) -> None:
        for name, values in outcomes.items():
            if name.endswith("Nrm") and (name == "aNrm" or name not in points):
                values[:, where] += beyond / (_CHORD * top) * (high[name] - low[name])

    if extra > top:
        extend(slice(None), extra - top, outcomes, run(inside, lower))
    if (above := assets > top).any():
        rich = {name: x[above] for name, x in inside.items()}
        # The slope leaves out extra cash, whose effect would otherwise grow with wealth.
        high = run(rich, 0.0) if extra else {name: x[:, above] for name, x in outcomes.items()}
        low = run(rich | {"aNrm": np.full(above.sum(), lower)}, 0.0)
        extend(above, assets[above] - top, high, low)
    return outcomes
