"""Each cell of the manual's table: a Yes gives a sound number, and a No is refused."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest

import hark_pin as pin
from docs.extensions.support_table import ROWS, find_support, make_table
from hark_pin.hark_io.checks.records import get_record

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # HARK's solvers give them.


@cache
def solve(row):
    model = ROWS[row]()
    if hasattr(model, "solve") and "AggShock" not in row:
        model.solve(compiled=True)
    return model


def steady_state(model):
    steady = model.calc_steady_state()
    return steady.A > 0.0 and 0.0 < steady.calc_gini() < 1.0


def mpcs(model):
    return 0.05 < model.calc_steady_state().calc_mpc() < 1.0


def welfare(model):
    steady = model.calc_steady_state()
    return -np.inf < steady.calc_welfare() < 0.0


def dynamics(model):
    people = pin.PINPopulation([model])
    spent = people.calc_jacobian("wage", 3)[0][:, 0]
    up, down = (people.calc_path({"wage": [x]}, 3)["C"] for x in (1e-3, -1e-3))
    shares = people.calc_transfer_response(0.1, 3)["iMPC"]
    return np.allclose(spent, (up - down) / 2e-3, rtol=0.01) and 0.1 < shares.sum() < 1.1


def calibrate(model):
    people, before = pin.PINPopulation([model]), getattr(model, "DiscFac", None)
    steady = people.calc_steady_state()
    return people.calibrate(AtoY=0.9 * steady.A / steady.calc_mean("yNrm", 1)).DiscFac < before


def markets(model):
    debt = 1.0 if hasattr(model, "LbrCost") else 0.3
    return abs(pin.BondMarket([model], debt).solve().goods_residual) < 1e-3


def simulate_aggregates(model):
    return (
        pytest.approx(model.calc_steady_state().A, rel=0.05)
        == model.simulate_aggregates(AgentCount=2000, T_sim=100).A
    )


TOOLS = {
    "Steady state": steady_state,
    "MPCs": mpcs,
    "Welfare": welfare,
    "Jacobians, paths, cheques": dynamics,
    "Fits": calibrate,
    "Markets": markets,
    "Compiled simulation": simulate_aggregates,
}


@pytest.mark.parametrize("column", TOOLS)
@pytest.mark.parametrize("row", ROWS)
def test_a_cell_says_what_happens(row, column):
    model = deepcopy(solve(row))
    if find_support(model)[column]:
        assert TOOLS[column](model)
    else:
        # A model that is not one of HARK's agents may lack the method, or a place among them.
        foreign = (AttributeError, pin.InvalidInputError)
        is_foreign = row == "ScalingModel" or ("Continuous" in row and "simulation" in column)
        with pytest.raises((pin.UnsupportedModelError, *foreign * is_foreign)):
            TOOLS[column](model)


@pytest.mark.parametrize("row", [x for x in ROWS if "AggShock" not in x])
def test_the_compiled_solver_is_used_where_the_table_says(row):
    record = get_record(model := solve(row))
    assert find_support(model)["Compiled solver"] == bool(record and record.compiled)


def test_the_table_has_every_public_type_and_the_tests_every_column():
    assert {x for x in pin.__all__ if x.endswith("ConsumerType")} < set(ROWS)
    assert set(find_support(ROWS["ScalingModel"]())) == {*TOOLS, "Compiled solver"}
    assert make_table().count("* - ") == len(ROWS) + 1
