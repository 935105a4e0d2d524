"""The bond market."""

import numpy as np
import pytest

import hark_pin
from hark_pin import BondMarket, PINIndShockConsumerType, PINMarkovConsumerType
from tests.helpers.truths import make_shocks, solved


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


def make_market(debt=0.5, kind=PINIndShockConsumerType, **changes):
    life = {"cycles": 0, "BoroCnstArt": -0.6, "PermGroFacAgg": 1.01, "LivPrb": [0.9]}
    life |= {"PermShkCount": 3, "TranShkCount": 3, "kLogInitMean": -np.inf}
    return BondMarket([kind(**life | changes)], debt)


CRUNCH = 0.2 * np.sin(np.pi * np.arange(1, 10) / 10)


@pytest.mark.parametrize("debt", [0.0, 0.5])
def test_a_transition_clears_at_every_date_and_returns(debt):
    market = make_market(debt)
    path = market.calc_transition({"BoroCnstArt": CRUNCH, "BondsToY": [0, 0.05]}, T=70)
    series, rest = path.series, path.before
    assert series["R"][0] == rest.R and series["R"].min() < rest.R - 0.003
    assert series["R"].iloc[-1] == pytest.approx(rest.R, abs=1e-5)
    assert path.residual < 1e-8 and path.K_error is None and path.R_error < 1e-4
    # The households alone, at those prices, hold the debt and eat the output.
    wage = 1.0 - rest.tax_rate
    prices = {"Rfree": (series["R"] - rest.R) / 0.9, "wage": (1.0 - series["tax_rate"]) / wage - 1}
    limit = market.agents[0].BoroCnstArt  # It is in units of each date's wage.
    limits = (limit + np.pad(CRUNCH, (0, 70 - len(CRUNCH)))) * (1.0 + prices["wage"]) - limit
    alone = market.agents[0].calc_path(prices | {"BoroCnstArt": limits}, 70)
    held = wage * rest.steady_state.P * alone["A"].to_numpy() / 1.01
    assert held[:-1] == pytest.approx(series["B"][1:], abs=1e-4)
    assert series["B"][2] == pytest.approx((debt + 0.05) * rest.Y)
    assert series["C"].to_numpy() == pytest.approx(series["Y"], abs=1e-7)
    assert [x.get_label() for x in path.plot().lines[:3]] == ["Y", "C", "R"]


def test_more_debt_for_good_leads_to_its_equilibrium_from_either_description():
    market, richer = make_market(), make_market(0.6)
    path = market.calc_transition(permanent={"BondsToY": 0.1}, T=70)
    assert pytest.approx(richer.solve().R, abs=1e-5) == path.series["R"].iloc[-1]
    assert path.series["tax_rate"][0] == pytest.approx(0.5 * path.before.R - 0.6 * 1.01)
    other = richer.calc_transition(initial=market.equilibrium, T=70)
    assert other.series.to_numpy() == pytest.approx(path.series.to_numpy(), abs=1e-4)


def test_the_linear_transition_is_the_limit_of_small_ones():
    market = make_market()
    linear = market.calc_transition({"BoroCnstArt": CRUNCH}, T=70, linear=True).series["R"]
    up, down = (market.calc_transition({"BoroCnstArt": x * CRUNCH}, T=70) for x in (0.01, -0.01))
    slope = (up.series["R"] - down.series["R"]).to_numpy() / 0.02
    assert linear.to_numpy() - up.before.R == pytest.approx(slope, abs=5e-3 * np.abs(slope).max())


@pytest.mark.parametrize(
    ("request_", "error", "text"),
    [
        ({"shocks": {"BondsToY": [-1.2]}}, hark_pin.NoEquilibriumError, "tax rate of 1"),
        ({"shocks": {"TFP": [0.1]}}, hark_pin.InvalidInputError, "TFP"),
    ],
)
def test_a_transition_that_cannot_be_followed_says_why(request_, error, text):
    with pytest.raises(error, match=text):
        make_market().calc_transition(**request_)
