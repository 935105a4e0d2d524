"""Markets whose households choose their hours."""

import numpy as np
import pytest

import hark_pin as pin
from tests.helpers import hours
from tests.helpers.hours import SMALL
from tests.helpers.truths import solved

LIFE = hours.LIFE | {"Rfree": [1.0] * 5}

Worker = pin.PINHoursConsumerType
HOUSEHOLD = SMALL | {"BoroCnstArt": -0.3, "kLogInitMean": -1.0, "CRRA": 2.5}
FISCAL = pin.Government(GovToY=0.15, BondsToY=0.4, CapTaxRte=0.2)


def make_market(government=None, parameters=HOUSEHOLD, **changes):
    agents = [Worker(**parameters | changes)]
    return pin.AiyagariMarket(agents, DeprRte=0.08, TFP=1.5, annuities=False, government=government)


@pytest.mark.parametrize("government", [None, FISCAL])
@pytest.mark.parametrize("is_indirect", [False, True])
def test_households_at_the_equilibriums_prices_clear_both_markets(government, is_indirect):
    market = make_market(government)
    found = market.solve()
    found = market.solve_indirect(found.R - 0.995, 1.2 * found.wRte) if is_indirect else found
    net_return = 1.0 + (found.R - 1.0) * (0.8 if government else 1.0)
    wage = (1.0 - found.LbrTaxRte) * found.wRte
    steady = solved(Worker, **HOUSEHOLD, Rfree=[net_return], wage=wage).calc_steady_state()
    assert pytest.approx(found.L, rel=1e-4) == steady.P * steady.L
    assert pytest.approx(found.K + found.B, rel=2e-4) == steady.P * steady.A
    assert found.wRte == pytest.approx(0.64 * found.Y / found.L)
    assert abs(found.goods_residual) < 1e-6
    assert market.agents[0].wage == pytest.approx(wage)
    assert pytest.approx(steady.A) == market.agents[0].calc_steady_state().A
    value = found.steady_state.calc_newborn_value()
    assert value == pytest.approx(steady.calc_newborn_value(), rel=1e-4)


def test_with_pensions_the_retired_do_not_work():
    market = make_market(pin.Government(PensionRte=0.4), LIFE)
    found = market.solve()
    for steady in (found.steady_state, market.agents[0].calc_steady_state()):
        assert steady.select(age=4).L == 0.0
        assert pytest.approx(found.L, rel=1e-4) == steady.P * steady.L
    retired = found.steady_state.calc_profile().loc[4]
    assert found.pensions == pytest.approx(0.4 * found.wRte * retired["population"] * retired["P"])
    assert found.LbrTaxRte * found.wRte * found.L == pytest.approx(found.pensions)
    assert pytest.approx(found.K) == market.solve().K


def test_a_vanishing_frisch_gives_the_standard_market():
    agents = Worker(**SMALL, Frisch=1e-7), pin.PINIndShockConsumerType(**SMALL)
    ours, plain = (pin.AiyagariMarket([x], government=FISCAL).solve() for x in agents)
    assert pytest.approx([plain.K, plain.L], rel=1e-4) == [ours.K, ours.L]


def test_a_bond_market_takes_hours_too():
    found = pin.BondMarket([Worker(**HOUSEHOLD)], government=pin.Government(0.2, 0.5)).solve()
    prices = {"Rfree": [found.R / 0.9], "wage": 1.0 - found.tax_rate}
    steady = solved(Worker, **HOUSEHOLD, **prices).calc_steady_state()
    assert pytest.approx(found.Y, rel=1e-4) == steady.P * steady.L
    assert pytest.approx(0.5, rel=3e-4) == steady.A / steady.L


def test_a_path_follows_households_own_response_to_its_prices():
    market = make_market(BoroCnstArt=0.0, kLogInitMean=-np.inf)
    found, path = market.solve(), market.calc_transition({"TFP": [0.1, 0.05]}, T=40).to_frame()
    prices = {"Rfree": path["R"] - found.R, "wage": path["wRte"] - found.wRte}
    alone = found.steady_state.P * market.agents[0].calc_path(prices, 40)
    assert alone["L"].to_numpy() == pytest.approx(path["L"].to_numpy(), rel=2e-4)
    assert alone["A"][:-1].to_numpy() == pytest.approx(path["K"][1:].to_numpy(), rel=2e-4)
    assert abs(path["L"][0] / found.L - 1.0) > 1e-3


def test_a_markets_block_has_labour():
    market = make_market(BoroCnstArt=0.0, kLogInitMean=-np.inf)
    found, block = market.solve(), market.make_household_block(T=5)
    alone = market.agents[0].calc_jacobian("wage", 5, outputs=["A", "L"])
    for name, expected in zip("AL", alone):
        assert block.jacobian[name]["wRte"] == pytest.approx(
            found.steady_state.P * expected, abs=1e-3
        )
    assert block.steady_state["L"] == found.L


def test_a_blocks_transfer_is_in_goods():
    market = pin.AiyagariMarket([worker := Worker(**SMALL)], TFP=2.0)
    heads = market.solve().steady_state.P
    found = market.make_household_block(["Transfer"], T=3).jacobian["C"]["Transfer"]
    assert worker.wage > 2.0
    assert found == pytest.approx(heads * worker.calc_jacobian("Transfer", 3)[0], rel=2e-3)


@pytest.mark.filterwarnings("error::hark_pin.HarkPinWarning")
def test_the_retired_who_never_work_are_not_labour_and_need_no_infinite_cost():
    cost = {"LbrDisutil": [1.0] * 4 + [np.inf]}
    assert make_market(None, LIFE, **cost).solve().steady_state.select(age=4).L == 0.0
    with pytest.raises(pin.InvalidInputError, match="Make it finite"):
        make_market(pin.Government(PensionRte=0.4), LIFE, **cost).solve()


@pytest.mark.slow
def test_a_pension_reform_ends_in_the_new_equilibrium():
    market = make_market(pin.Government(PensionRte=0.4), LIFE)
    path = market.calc_transition(permanent={"PensionRte": -0.2}, T=40)
    after = make_market(pin.Government(PensionRte=0.2), LIFE).solve()
    assert list(path.to_frame().iloc[-1][["K", "L"]]) == pytest.approx([after.K, after.L], rel=1e-3)
    gain = market.equilibrium.steady_state.calc_consumption_equivalent(after.steady_state, "birth")
    assert path.calc_welfare_by_cohort()[25] == pytest.approx(gain, abs=2e-4)


@pytest.mark.parametrize("changes", [{"Transfer": 0.1}, {"wage": [1.0, 1.0, 2.0, 1.0, 1.0]}])
def test_pay_that_the_market_does_not_set_is_refused(changes):
    with pytest.raises(pin.UnsupportedModelError, match=next(iter(changes))):
        make_market(None, LIFE, **changes).solve()
