"""A firm takes all income for labour, and the market says so where some of it is not."""

import pytest

import hark_pin as pin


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


@pytest.mark.parametrize("changes", [{}, {"T_retire": 0}])
def test_pensions_are_named_with_their_share(changes):
    share = 3 * 0.6 / (6 + 3 * 0.6)
    with pytest.warns(pin.HarkPinWarning, match=f"pensions as labour: about {share:.0%}"):
        make_market(0.6, **changes).solve()


class Taxed(pin.PINIndShockConsumerType):
    def get_shocks(self):
        super().get_shocks()
        self.shocks["TranShk"] *= 0.8


@pytest.mark.parametrize(
    ("kind", "tax"), [(Taxed, {}), (pin.PINNewKeynesianConsumerType, {"tax_rate": [0.2]})]
)
def test_a_wage_tax_is_named_and_nothing_else_is(kind, tax):
    agent = kind(
        cycles=0,
        PermGroFac=[1.0],
        LivPrb=[0.9],
        PermShkCount=3,
        TranShkCount=3,
        UnempPrb=0.0,
        NewbornTransShk=True,
        **tax,
    )
    with pytest.warns(pin.HarkPinWarning, match="L is 0.8, and would be about 1 ") as seen:
        pin.AiyagariMarket([agent], DeprRte=0.3, tolerance=1e-5).solve()
    assert len(seen) == 1


@pytest.mark.filterwarnings("ignore:This market counts pensions")
def test_a_path_between_pensions_says_that_it_is_no_reform():
    old = make_market(0.6).solve()
    with pytest.warns(pin.HarkPinWarning, match="no pension reform"):
        make_market(0.4).calc_transition(initial=old, T=50)
    first = make_market(0.6, DiscFac=0.97).calc_transition(initial=old, T=50).series.iloc[0]
    assert first["R"] == pytest.approx(old.R, abs=1e-4)
