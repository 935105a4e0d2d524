"""Following a message's advice works, and no message offers what cannot help."""

import warnings

import numpy as np
import pytest
from HARK.core import AgentPopulation
from HARK.distributions import Uniform

import hark_pin as pin
from tests.helpers.truths import LIFE, correlated_shocks

Agent = pin.PINIndShockConsumerType
PATIENT = {"DiscFac": 0.99, "LivPrb": [0.97], "PermShkCount": 3, "TranShkCount": 3}
SHORT_GRID = PATIENT | {"aXtraMax": 1.0, "use_solution": True}
RISKY = {"sim_common_Rrisky": False, "RiskyCount": 3, "ShareCount": 8, "LivPrb": [0.93]}
SURPRISED = {**LIFE, "T_cycle": 3, "T_age": 3}
SURPRISED |= {name: x[:3] for name, x in LIFE.items() if isinstance(x, list)}
ENDING = SURPRISED | {"LivPrb": [0.97, 0.8, 1e-12]}


def find_steady_state(kind=Agent, compiled=False, use_solution=False, **parameters):
    agent = kind(**{"cycles": 0} | parameters)
    agent.solve(compiled=compiled)
    return agent.calc_steady_state(use_solution)


def listen(call):
    """All that we warn or raise."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", pin.HarkPinWarning)
        try:
            call()
        except pin.HarkPinError as error:
            return str(error)
    return " ".join(str(x.message) for x in seen if issubclass(x.category, pin.HarkPinWarning))


# What is asked, the advice that it gets, and the same with that advice taken.
CASES = [
    (SHORT_GRID, "Raise aXtraMax", {"aXtraMax": 200, "aXtraCount": 100}),
    (SHORT_GRID, "leave out use_solution", {"use_solution": None}),
    (PATIENT | {"compiled": True, "aGridMax": 1.0}, "aGridMax", {"aGridMax": None}),
    (PATIENT | {"compiled": True, "aGridCount": 12}, "aGridCount", {"aGridCount": None}),
    ({"DiscFac": [0.9, 0.8]}, "one number", {"DiscFac": 0.9}),
    (ENDING | {"DiscFac": [0.9, 0.8]}, "T_cycle = 3", {"DiscFac": [0.9, 0.8, 0.85]}),
    ({"Discfac": 0.9}, "did you mean DiscFac", {"Discfac": None, "DiscFac": 0.9}),
    (
        {"IncShkDstn": [correlated_shocks()], "compiled": True},
        "'IncShkDstn': None",
        {"constructors": {"IncShkDstn": None}},
    ),
    (SURPRISED, "Set LivPrb[2] to 0", {"LivPrb": [0.97, 0.8, 0.0]}),
    (
        {"kind": pin.PINRiskyAssetConsumerType, **RISKY, "sim_common_Rrisky": True},
        "sim_common_Rrisky",
        {"sim_common_Rrisky": False, "aXtraMax": 1000, "aXtraCount": 100},
    ),
]


@pytest.mark.parametrize(("asked", "advice", "change"), CASES, ids=[x[1] for x in CASES])
def test_advice_works_when_followed(asked, advice, change):
    assert advice in listen(lambda: find_steady_state(**asked))
    followed = {name: x for name, x in (asked | change).items() if x is not None}
    assert not listen(lambda: find_steady_state(**followed))


def test_a_population_with_continuous_parameters_says_how_to_make_them_discrete():
    people = AgentPopulation(Agent, {"cycles": 0, "DiscFac": Uniform(0.9, 0.94)})
    call = "approx_distributions({'DiscFac': {'N': 7}})"
    assert call in listen(lambda: pin.PINPopulation(people))
    people.approx_distributions({"DiscFac": {"N": 7}})
    assert np.allclose(pin.PINPopulation(people).type_weights, 1 / 7)
