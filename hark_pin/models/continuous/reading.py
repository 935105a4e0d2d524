"""Read an agent that lives in continuous time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from hark_pin._checks import as_number, as_numbers, in_index_order, require_size
from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError
from hark_pin.households.model import Birth, Household, Model, Rates
from hark_pin.households.moves import Move, Moves
from hark_pin.models.continuous.model import Flows

# Any instant gives the same stationary law; this one keeps its transition matrices positive.
_INSTANT = 1e-3
_HIGHEST_CRRA = 30.0


class ContinuousModel(Model):
    def make_problem(self, household: Household, last: tuple[Any, ...] | None = None) -> Flows:
        return Flows(household)


def read_flows(agent: Agent) -> Household:
    incomes = as_numbers("IncLevels", agent.IncLevels, 0.0, exclusive=True).ravel()
    require_size("len(IncLevels)", incomes.size)
    switching = _read_switching(agent, incomes.size)
    death = as_number("DeathRte", agent.DeathRte, 0.0, 10.0)
    rates = Rates(
        discount=as_number("DiscRte", agent.DiscRte, -1.0, 10.0),
        interest=as_number("IntRte", agent.IntRte, -1.0, 20.0),
        death=death,
        growth=as_number("PermGroRte", agent.PermGroRte, -1.0, 1.0),
        variance=as_number("PermShkVol", agent.PermShkVol, 0.0, 1.0) ** 2,
        switching=switching,
        incomes=incomes,
        instant=_INSTANT / max(1.0, death, -switching.min()),
    )
    crra = as_number("CRRA", agent.CRRA, 0.0, _HIGHEST_CRRA, exclusive=True)
    survival = 1.0 - rates.instant * death
    growth = (1.0 + rates.instant * rates.calc_cohort_growth(1.0).real) / survival
    shocks = 1.0 + math.sqrt(rates.instant * rates.variance) * np.array([-1.0, 1.0])
    mix = np.eye(incomes.size) + rates.instant * switching
    moves = Moves.of([_make_move(rates, survival, mix, growth * shocks)])
    first = _make_move(rates, 1.0, calc_long_run(switching)[None], np.ones(1))
    zero, one = np.zeros(1), np.ones(1)
    birth = Birth(first, zero, one, zero, one, one)
    return Household(crra, moves, moves, birth, model=ContinuousModel(), rates=rates)


def calc_long_run(switching: Array) -> Array:
    equations = np.vstack([switching.T, np.ones(len(switching))])
    shares = np.linalg.lstsq(equations, np.eye(len(equations))[-1], rcond=None)[0].clip(0.0)
    return shares / shares.sum()


def _make_move(rates: Rates, survival: float, mix: Array, growth: Array) -> Move:
    """Its discount and return are a unit of time's, and only guide a market's first guess."""
    ones = np.ones((rates.incomes.size, growth.size))
    return Move(
        survival=np.full(len(mix), survival),
        discount=np.full(len(mix), math.exp(-rates.discount - rates.death)),
        mix=mix,
        gross=np.full(len(ones), 1.0 + rates.interest),
        excess=0.0 * ones,
        growth=growth * ones,
        income=rates.incomes[:, None] * ones,
        prob=ones / growth.size,
        employed=ones > 0.0,
        limit=0.0,
    )


def _read_switching(agent: Agent, states: int) -> Array:
    rates = np.atleast_2d(as_numbers("IncRates", in_index_order("IncRates", agent.IncRates)))
    if rates.shape != (states, states):
        raise InvalidInputError(
            f"IncRates has shape {rates.shape}, but IncLevels has {states} entries; it must be "
            f"{states} by {states}."
        )
    leaving, worst = rates - np.diag(rates.diagonal()), np.abs(rates.sum(axis=1)).max()
    if leaving.min() < 0.0 or worst > 1e-6 * max(leaving.max(), 1e-6):
        raise InvalidInputError(
            "IncRates must hold rates of switching, none negative, with a diagonal that makes "
            f"each row sum to zero, such as [[-2, 2], [0.15, -0.15]]; it is {rates.tolist()!r:.80}."
        )
    if connected_components(leaving > 0.0, connection="strong")[0] > 1:
        raise InvalidInputError(
            "IncRates must lead from every state to every other, so that newborns have one "
            "stationary distribution to draw from. Make lasting differences types of a "
            "PINPopulation."
        )
    return leaving - np.diag(leaving.sum(axis=1))
