"""The bond market."""

import numpy as np
import pytest
from truths import make_shocks, solved

import hark_pin
from hark_pin import BondMarket, PINIndShockConsumerType, PINMarkovConsumerType


def test_huggetts_bond_price():
    agent = PINMarkovConsumerType(
        cycles=0,
        CRRA=1.5,
        DiscFac=0.99322,
        LivPrb=[np.ones(2)],
        PermGroFac=[np.ones(2)],
        Mrkv_p11=[0.5],
        Mrkv_p22=[0.925],
        IncShkDstn=[[make_shocks([1.0], [x], [1.0]) for x in (0.1, 1.0)]],
        constructors={"IncShkDstn": None},
    )
    price = 1.0
    for _ in range(4):  # His limit is on the face value of debt.
        agent.BoroCnstArt = -2.0 * price
        price = 1.0 / BondMarket([agent]).solve().R
    assert price == pytest.approx(1.01278, abs=1e-5)


@pytest.mark.parametrize(("debt", "annuities"), [(0.0, True), (1.5, False), (-0.1, True)])
def test_households_hold_the_debt_and_the_accounts_close(debt, annuities):
    life = {"BoroCnstArt": -0.5, "PermGroFacAgg": 1.01, "PopGroFac": 1.005}
    agent = PINIndShockConsumerType(cycles=0, **life)
    found = BondMarket([agent], debt, annuities).solve()
    trend = 1.01 * 1.005
    assert found.tax_rate * found.Y == pytest.approx((found.R - trend) * found.B, abs=1e-12)
    assert max(abs(found.goods_residual), abs(found.bond_residual)) < 1e-7
    assert agent.Rfree == pytest.approx([found.R / 0.98**annuities])
    alone = solved(Rfree=agent.Rfree, aGridCount=1600, **life).calc_steady_state()
    held = (1.0 - found.tax_rate) * alone.A * alone.P
    assert held == pytest.approx(trend * debt * found.Y, abs=3e-4)
    agent.aGridCount = 1600
    assert abs(BondMarket([agent], debt, annuities).solve().R - found.R) < found.R_error < 1e-4


def test_a_market_in_which_nobody_can_borrow_is_refused():
    with pytest.raises(hark_pin.NoEquilibriumError, match="nobody able to borrow"):
        BondMarket([PINIndShockConsumerType(cycles=0)]).solve()
