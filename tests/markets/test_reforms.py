"""Transitions after a change in the government."""

import numpy as np
import pytest

import hark_pin as pin
from hark_pin import PINIndShockConsumerType as Agent
from tests.helpers.fiscal import GROWING, SHORT, YOUTH, follow_diamond, make_diamond, make_market
from tests.helpers.own_models import with_own_solver, with_own_steps

EVERYTHING = {"GovToY": 0.1, "BondsToY": 0.1, "CapTaxRte": 0.25, "PensionRte": 0.3}
NEWS = {
    "GovToY": [0.0, 0.03],
    "BondsToY": [0.02, 0.01],
    "CapTaxRte": [0.1],
    "PensionRte": [0, -0.1],
}
QUICK = YOUTH | {"LivPrb": [0.85], "PermShkCount": 3, "TranShkCount": 3}


def make_either(is_capital, life=SHORT | GROWING, kind=Agent, **government):
    if is_capital:
        return make_market(life, kind, 0.3, **government)
    return pin.BondMarket([kind(**life)], government=pin.Government(**government))


@pytest.mark.parametrize(("old", "new"), [(0.3, 0.1), (0.3, 0.0), (0.0, 0.2)])
def test_diamonds_path_after_a_pension_reform(old, new):
    path = make_diamond(PensionRte=old).calc_transition(
        {"PensionRte": [0.0, 0.05]}, permanent={"PensionRte": new - old}, T=20
    )
    capital = follow_diamond(path.before.K / path.before.L, [new, new + 0.05] + [new] * 19)[0]
    assert (path.series["K"] / path.series["L"]).to_numpy() == pytest.approx(capital, rel=1e-6)


@pytest.mark.parametrize("is_capital", [True, False])
def test_the_budget_and_the_goods_market_balance_at_every_date(is_capital):
    market, trend = make_either(is_capital, **EVERYTHING), 1.03 * 1.02
    path = market.calc_transition(NEWS, permanent={"PensionRte": -0.05, "BondsToY": 0.02}, T=50)
    x, before, dates = path.series, path.before, np.arange(50)
    wage, labour, capital = x.get("wRte", 1.0), x.get("L", x["Y"]), x.get("K", 0.0 * x["Y"])
    retirees = before.pensions / (0.3 * getattr(before, "wRte", 1.0))
    spending = (0.1 + 0.03 * (dates == 1)) * x["Y"]
    pensions = (0.25 - 0.1 * (dates == 1)) * wage * retirees
    revenue = x["LbrTaxRte"] * wage * labour
    revenue += (0.25 + 0.1 * (dates == 0)) * (x["R"] - 1.0) * (capital + x["B"])
    surplus = revenue + trend * x["B"].shift(-1) - spending - pensions - x["R"] * x["B"]
    unsold = x["Y"] - x["C"] - spending - trend * capital.shift(-1) + 0.7 * capital
    assert surplus.abs().max() < 1e-8 and unsold.abs().max() < 1e-7 and path.residual < 1e-8
    assert np.allclose(x[["G", "pensions", "revenue"]].T, [spending, pensions, revenue])
    assert (x["B"] / x["Y"])[:4].tolist() == pytest.approx([0.1, 0.14, 0.13, 0.12])
    assert (x["R"][0], x["LbrTaxRte"][49]) == pytest.approx((before.R, path.after.LbrTaxRte), 1e-5)
    assert path.plot(variables=["B", "LbrTaxRte"]).lines[0].get_ydata()[0] == pytest.approx(0.0)


@pytest.mark.parametrize("is_capital", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.filterwarnings(
    "ignore:The transition's deviation"
)  # With bonds, many are near a kink.
def test_the_linear_path_is_the_limit_of_small_ones(is_capital):
    market, columns = make_either(is_capital, **EVERYTHING), ["R", "C", "LbrTaxRte"]

    def follow(size, **options):
        news = {name: size * np.array(x) for name, x in NEWS.items()}
        path = market.calc_transition(news, permanent={"GovToY": size * 0.02}, T=40, **options)
        return (path.series[columns] - [getattr(path.before, x) for x in columns]).to_numpy()

    slope = (follow(0.002) - follow(-0.002)) / 0.004
    assert follow(1.0, linear=True) == pytest.approx(slope, abs=3e-3 * np.abs(slope).max())


def test_a_market_with_no_government_can_be_given_debt_from_either_description():
    market = pin.AiyagariMarket([Agent(**QUICK)], DeprRte=0.2)
    path = market.calc_transition(permanent={"BondsToY": 0.5}, T=50)
    other = make_market(QUICK, DeprRte=0.2, BondsToY=0.5).calc_transition(initial=path.before, T=50)
    assert other.series.to_numpy() == pytest.approx(path.series.to_numpy(), abs=1e-4)
    assert path.series["LbrTaxRte"][0] < -0.7 and path.series["K"][0] == pytest.approx(
        path.before.K
    )
    assert market.government is None


def test_a_market_with_no_government_taxes_to_repay_the_debt_that_it_starts_with():
    old = make_market(QUICK, DeprRte=0.2, BondsToY=0.2).solve()
    x = pin.AiyagariMarket([Agent(**QUICK)], DeprRte=0.2).calc_transition(initial=old, T=50).series
    assert (x["revenue"][0], x["B"][1]) == pytest.approx((old.R * old.B, 0.0))
    assert x["C"][0] + x["K"][1] == pytest.approx(x["Y"][0] + 0.8 * x["K"][0])


def test_a_government_that_does_nothing_leaves_a_path_as_it_is():
    markets = pin.AiyagariMarket([Agent(**QUICK)], DeprRte=0.2), make_market(QUICK, DeprRte=0.2)
    without, idle = (x.calc_transition({"TFP": [0.05]}, initial=0.9, T=50).series for x in markets)
    assert idle[without.columns].to_numpy() == pytest.approx(without.to_numpy(), abs=1e-8)
    assert "B" not in without


def test_ricardian_equivalence_holds_for_those_who_live_for_ever_and_can_borrow():
    """With one income, a tax on wages is a lump sum; and a little risk settles their wealth."""
    life = QUICK | {"LivPrb": [1.0], "PermShkStd": [0.0], "DiscFac": 0.8, "UnempPrb": 0.0}
    life |= {"TranShkStd": [0.05], "BoroCnstArt": -1.5}
    market = make_market(life, DeprRte=0.2, GovToY=0.1)
    cut, spent = (market.calc_transition({x: [0.002]}, T=60).series for x in ("BondsToY", "GovToY"))
    assert cut["LbrTaxRte"][0] < market.equilibrium.LbrTaxRte - 0.003
    assert np.ptp(cut["K"]) < 0.02 * np.ptp(spent["K"])


@pytest.mark.parametrize(
    "kind", [with_own_solver(Agent), pytest.param(with_own_steps(Agent), marks=pytest.mark.slow)]
)
def test_households_that_are_not_compiled_follow_a_reform_too(kind):
    life = SHORT | {"LivPrb": [*SHORT["LivPrb"][:-1], 1e-12], "T_age": 6, "aGridTolerance": 1e-3}
    ours, theirs = (
        make_either(True, life, x, **EVERYTHING).calc_transition(
            permanent={"PensionRte": -0.3}, T=20
        )
        for x in (Agent, kind)
    )
    assert theirs.series.to_numpy() == pytest.approx(ours.series.to_numpy(), abs=1e-3)


def test_the_block_is_in_prices_before_tax():
    market = make_either(True, SHORT, **EVERYTHING)
    block, rest = market.make_household_block(T=30), market.equilibrium
    agent, scale = market.agents[0], (1.0 - rest.LbrTaxRte) * rest.steady_state.P
    assert block.steady_state["A"] == pytest.approx(rest.K + rest.B)
    wage = scale * agent.calc_jacobian("wage", 30)[0]
    assert block.jacobian["C"]["wRte"] == pytest.approx(wage, abs=1e-4)
    # What a surprise return pays after tax is consumed or saved.
    paid = block.jacobian["C"]["R"][0, 0] + block.jacobian["A"]["R"][0, 0]
    assert paid == pytest.approx(0.75 * (rest.K + rest.B), rel=1e-5)


@pytest.mark.parametrize(
    ("request_", "error", "text"),
    [
        ({"permanent": {"BondsToY": -1.0}}, pin.NoEquilibriumError, "At date 0.*path of BondsToY"),
        ({"shocks": {"GovToY": [0, 0, 0.7]}}, pin.NoEquilibriumError, "At date 2.*LbrTaxRte"),
        ({"permanent": {"BondsToY": 9.0}}, pin.NoEquilibriumError, "No tax can pay"),
        ({"shocks": {"CapTaxRte": [1.0]}}, pin.InvalidInputError, "tax of 100% or more"),
        (
            {"permanent": {"PensionRte": 0.2}},
            pin.InvalidInputError,
            "nobody in this market has a pension",
        ),
        ({"shocks": {"GovToY": [-0.2]}}, pin.InvalidInputError, "GovToY along the path"),
    ],
)
def test_a_reform_that_cannot_be_paid_for_says_why(request_, error, text):
    with pytest.raises(error, match=text):
        make_market(QUICK, DeprRte=0.2, GovToY=0.1, BondsToY=1.0).calc_transition(**request_, T=50)


def test_a_year_of_output_that_is_borrowed_and_handed_out_at_once():
    market = make_market(
        {"cycles": 0, "LivPrb": [0.95], "aGridTolerance": 1e-2}, GovToY=0.2, BondsToY=0.5
    )
    path = market.calc_transition(permanent={"BondsToY": 1.0}, T=90)
    assert path.series["LbrTaxRte"][0] < -1.0 and path.residual < 1e-8


def test_the_advice_to_repay_gradually_works():
    market = make_market(QUICK, DeprRte=0.2, GovToY=0.1, BondsToY=1.0)
    slowly = {"BondsToY": np.linspace(0.95, 0.0, 20)}
    series = market.calc_transition(slowly, permanent={"BondsToY": -1.0}, T=70).series
    assert series["LbrTaxRte"].max() < 1.0 and series["B"][20] == pytest.approx(0.0)
