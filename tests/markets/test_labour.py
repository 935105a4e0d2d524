"""A firm pays for labour alone, and one return to all."""

import numpy as np
import pytest

import hark_pin as pin
from tests.helpers.truths import STATES


def make_market(pension, **changes):
    risk = [0.1] * 5 + [0.0] * 4  # Ages 0 to 5 work, and ages 6 to 8 get a share of their last pay.
    life = {"cycles": 1, "T_cycle": 9, "T_age": 9, "T_retire": 5, "UnempPrbRet": 0.0}
    life |= {"LivPrb": [1.0] * 8 + [0.0], "Rfree": [1.03] * 9, "PermShkCount": 3, "TranShkCount": 3}
    life |= {
        "PermGroFac": [1.0] * 5 + [pension] + [1.0] * 3,
        "PermShkStd": risk,
        "TranShkStd": risk,
    }
    return pin.AiyagariMarket([pin.PINIndShockConsumerType(**life | changes)], DeprRte=0.3)


def test_with_no_government_a_tax_pays_the_pensions_that_were_stated():
    found = make_market(0.5).solve()
    assert (found.L, found.LbrTaxRte) == pytest.approx((6 / 9, 0.5 * 3 / 6))
    assert found.pensions == pytest.approx(found.wRte * 0.5 * 3 / 9)
    assert abs(found.goods_residual) < 1e-8 and "LbrTaxRte" in found.to_frame().index
    assert pytest.approx(6 / 9) == pin.BondMarket(make_market(0.5).agents, 0.5).solve().Y


def test_an_income_that_looks_like_a_pension_needs_an_age_of_retirement():
    with pytest.raises(pin.UnsupportedModelError, match="falls by 50% at age 6.*T_retire=5"):
        make_market(0.5, T_retire=0).solve()
    assert pytest.approx(7.5 / 9) == make_market(0.5, T_retire=9).solve().L


def test_a_lower_pension_for_new_retirees_leaves_labour_alone():
    path = make_market(0.3).calc_transition(initial=make_market(0.5).solve(), T=8)
    assert path.series["L"].to_numpy() == pytest.approx(6 / 9)
    taxes = np.array([0.5 + 0.5 + 0.3, 0.5 + 0.3 + 0.3, 0.9]) / 6
    assert path.series["LbrTaxRte"][:3].to_numpy() == pytest.approx(taxes)


@pytest.mark.parametrize("newborns_draw", [False, True])
def test_an_agents_own_tax_is_not_less_labour(newborns_draw):
    life = {"cycles": 0, "LivPrb": [0.9], "PermShkCount": 3, "TranShkCount": 3}
    agent = pin.PINNewKeynesianConsumerType(**life, tax_rate=[0.3], NewbornTransShk=newborns_draw)
    market = pin.AiyagariMarket([agent], DeprRte=0.3)
    found, path = market.solve(), market.calc_transition({"tax_rate": [0.1], "TFP": [0.1]}, T=40)
    assert pytest.approx(1.0) == found.L and abs(found.goods_residual) < 1e-8
    assert path.series["L"].to_numpy() == pytest.approx(1.0)


def test_steps_that_change_income_must_say_what_the_firm_pays():
    class Taxed(pin.PINIndShockConsumerType):
        def get_shocks(self):
            super().get_shocks()
            self.shocks["TranShk"] = 0.8 * self.shocks["TranShk"]

    class PartTime(Taxed):
        def get_poststates(self):
            super().get_poststates()
            self.state_now["yNrm"] = self.shocks["TranShk"]

    life = {"cycles": 0, "LivPrb": [0.9], "PermGroFac": [1.0], "aGridTolerance": 1e-2}
    life |= {"PermShkCount": 3, "TranShkCount": 3}
    with pytest.raises(pin.UnsupportedModelError, match=r"of 1 into 0.8.*state_now\['yNrm'\]"):
        pin.BondMarket([Taxed(**life)], 0.3).solve()
    assert pytest.approx(0.8) == pin.BondMarket([PartTime(**life)], 0.3).solve().Y


def test_returns_that_were_stated_to_differ_are_not_replaced_by_one():
    people = pin.PINPopulation([pin.PINIndShockConsumerType(cycles=0)])
    markets = {
        "Markov state": pin.AiyagariMarket([pin.PINMarkovConsumerType(**STATES)], annuities=False),
        "age": make_market(0.5, Rfree=[1.03] * 5 + [1.05] * 4),
        "type": pin.BondMarket(people.spread("Rfree", 1.02, 0.02, 2), 0.5),
    }
    for by, market in markets.items():
        with pytest.raises(pin.UnsupportedModelError, match=f"differs by {by}"):
            market.solve()
    market = make_market(0.5, LivPrb=[0.99] * 4 + [0.9] * 4 + [0.0])
    first = market.solve()  # Its own annuities differ by age, and are not the user's.
    market.agents[0].LivPrb = [0.95] * 8 + [0.0]
    assert market.solve().R != first.R


def test_an_equilibriums_levels_are_in_goods():
    found = make_market(0.5).solve()
    steady, profile = found.steady_state, found.steady_state.calc_profile("age")
    assert steady.calc_mean("cLvl") == pytest.approx(found.C)
    assert profile["population"] @ profile["aLvl"] == pytest.approx(found.K)
    assert steady.wage == pytest.approx((1.0 - found.LbrTaxRte) * found.wRte)
    assert steady.calc_mean("pLvl") == pytest.approx(steady.P)
    retired, own = steady.select(age=7), make_market(0.5).agents[0]
    pension = found.wRte * retired.calc_quantiles(0.5, "pLvl")
    assert retired.calc_quantiles(0.5, "yLvl") == pytest.approx(pension, rel=1e-2)
    assert own.calc_steady_state().wage == 1.0
