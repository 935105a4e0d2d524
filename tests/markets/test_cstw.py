import numpy as np
import pandas as pd
import pytest

import hark_pin as pin
from hark_pin.calibrations import make_cst, make_cstw_mpc
from tests.helpers.truths import snapshot

TOPS = [0.01, 0.1, 0.2, 0.4, 0.6, 0.8]


def test_csts_table_4_converged():
    market = make_cst()
    fit = market.calibrate()
    found = fit.equilibrium
    assert fit.DiscFac == market.agents[0].DiscFac == pytest.approx(0.98993, abs=2e-5)
    assert (found.KtoY, found.R, found.wRte, found.steady_state.A) == pytest.approx(
        (10.256, 1 / 0.99, 2.371, 16.559), rel=2e-4
    )
    assert 100 * found.steady_state.calc_top_shares(TOPS) == pytest.approx(
        [9.15, 36.56, 53.65, 75.76, 89.44, 97.28], abs=0.1
    )
    assert market.solve().KtoY == pytest.approx(fit.KtoY, rel=1e-6)


def test_the_equiprobable_row():
    from HARK.Calibration.Income.IncomeProcesses import (
        construct_lognormal_income_process_unemployment as construct,
    )

    # HARK's incomes have mean one, so the benefit is rescaled by mean hours.
    income = {"IncUnemp": 0.15 / (0.93 / 0.9), "LbrInd": None}
    fit = make_cst(constructors={"IncShkDstn": construct}, **income).calibrate()
    assert fit.DiscFac == pytest.approx(0.99001, abs=2e-5)
    assert 100 * fit.equilibrium.steady_state.calc_top_shares(TOPS) == pytest.approx(
        [8.99, 36.44, 53.63, 75.84, 89.52, 97.30], abs=0.1
    )


def test_the_tax_pays_for_the_benefit():
    dstn = pin.CSTWMarket().agents[0].IncShkDstn[0]
    assert dstn.pmv @ dstn.atoms[1] == pytest.approx(0.93 / 0.9)
    assert dstn.pmv[dstn.atoms[1] == 0.15].sum() == pytest.approx(0.07)


def test_cstw_mpc():
    fit = make_cstw_mpc().calibrate()
    found = fit.equilibrium
    assert fit.DiscFac == pytest.approx(0.98910, abs=1e-4)
    assert (found.R, found.K / (found.wRte * found.L)) == pytest.approx((1.01, 10.26))
    assert found.steady_state.calc_mpc(periods=4) == pytest.approx(0.099, abs=0.005)
    assert fit.lorenz_targets == pytest.approx([-0.0018, 0.0104, 0.0553, 0.1752], abs=1e-4)


def test_a_known_spread_is_recovered_from_its_own_shares():
    market = make_cst(DiscFac=0.985, DiscFacSpread=0.004, TypeCount=3)
    assert [agent.DiscFac for agent in market.agents] == pytest.approx(
        [0.985 - 0.008 / 3, 0.985, 0.985 + 0.008 / 3]
    )
    truth = market.solve()
    targets = pd.Series(truth.steady_state.calc_lorenz_shares([0.3, 0.9]))
    fit = make_cst(TypeCount=3).calibrate(
        truth.KtoY, lorenz_targets=targets, percentiles=[0.3, 0.9]
    )
    assert (fit.DiscFac, fit.DiscFacSpread) == pytest.approx((0.985, 0.004), abs=2e-5)
    assert fit.distance < 1e-3


def test_the_spread_fits_the_scf_far_better_than_one_factor():
    market = make_cst()
    single, spread = market.calibrate(), market.calibrate(fit_spread=True)
    assert spread.distance < single.distance / 10
    assert len({agent.seed for agent in market.agents}) == 7
    assert spread.KtoY == pytest.approx(spread.KtoY_target)
    assert len(spread.plot().lines) == 4
    assert "poorest 20%" in repr(spread)


def test_the_search_does_not_settle_on_the_plateau_of_wide_spreads():
    fit = make_cst().calibrate(lorenz_targets=[0.05, 0.35], percentiles=[0.5, 0.9])
    assert fit.distance < 0.01


def test_targets_come_from_a_weighted_sample():
    wealth, weights = pd.Series([10.0, 0.0, 1.0]), [1, 1, 2]
    fit = make_cst().calibrate(
        wealth=wealth, weights=weights, percentiles=[0.25, 0.75], fit_spread=False
    )
    assert fit.lorenz_targets == pytest.approx([0.0, 2 / 12])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"wealth": [1.0, np.nan]}, "wealth.*nan"),
        ({"wealth": [1, 2], "weights": [1, -1]}, "weights.*-1"),
        ({"wealth": [1, 2], "weights": [1]}, "same length"),
        ({"lorenz_targets": [0.2, 1.0, 5.5, 17.5]}, "Divide percentages"),
        ({"lorenz_targets": [0.0, 0.1], "percentiles": [20, 80]}, "divide percentages"),
        ({"lorenz_targets": [0.0, 0.1]}, "one each"),
        ({"KtoY": -1}, "KtoY"),
    ],
)
def test_bad_targets_are_refused(arguments, cause):
    with pytest.raises(pin.InvalidInputError, match=cause):
        make_cst().calibrate(**arguments)


def test_targets_out_of_reach_are_reported():
    market = make_cst(T_age=8, aGridCount=60)
    before = snapshot(market.agents[0])
    with pytest.raises(pin.NoEquilibriumError, match=r"assets of [\d.e+-]+ times.*out of reach"):
        market.calibrate(fit_spread=True)
    assert [snapshot(agent) for agent in market.agents] == [before]
    with pytest.warns(pin.AccuracyWarning, match="out of reach"):
        make_cst(TypeCount=2).calibrate(lorenz_targets=[0.19, 0.39, 0.59, 0.79])


def test_given_types_keep_their_order_and_distances():
    agents = [pin.PINIndShockConsumerType(cycles=0, DiscFac=x) for x in (0.96, 0.90, 0.91)]
    market = pin.CSTWMarket(agents, type_weights=[0.1, 0.5, 0.4])
    market.calibrate(market.solve().KtoY, fit_spread=False)
    assert [agent.DiscFac for agent in agents] == pytest.approx([0.96, 0.90, 0.91], abs=1e-5)
    with pytest.raises(pin.InvalidInputError, match="given 3 agents"):
        market.TypeCount = 4
    with pytest.raises(pin.InvalidInputError, match="DiscFac"):
        market.assign_parameters(DiscFacSpread=0.01, DiscFac=-1)
    assert [agent.DiscFac for agent in agents] == pytest.approx([0.96, 0.90, 0.91], abs=1e-5)
