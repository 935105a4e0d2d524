"""Markets with several equilibria, one that is hard to find, or none."""

import numpy as np
import pytest

import hark_pin as pin
from tests.helpers.truths import make_shocks, snapshot

Agent = pin.PINIndShockConsumerType


def make_disaster_market():
    agent = pin.PINMarkovConsumerType(
        cycles=0,
        CRRA=6.709,
        DiscFac=0.367,
        LivPrb=[np.ones(2)],
        PermGroFac=[np.ones(2)],
        constructors={"IncShkDstn": None, "MrkvArray": None},
        IncShkDstn=[[make_shocks([1.0], [y], [1.0]) for y in (3e-5, 1.0)]],
        MrkvArray=[np.array([[0.838, 0.162], [0.003, 0.997]])],
    )
    return pin.AiyagariMarket([agent], CapShare=0.66, DeprRte=0.921)


def test_several_equilibria_warn_and_a_bracket_picks_each():
    with pytest.warns(pin.HarkPinWarning, match=r"several equilibria.*0\.(68|69).*1\.10"):
        assert pytest.approx(2.3525, abs=2e-4) == make_disaster_market().solve().R
    for bracket, rate in (((0.5, 0.9), -0.3052), ((0.9, 1.5), 0.1011), ((1.5, 3.0), 1.3525)):
        found = make_disaster_market().solve(bracket=bracket)
        assert pytest.approx(rate, abs=2e-4) == found.R - 1.0
        assert found.K_error > 0.0
    with pytest.raises(pin.NoEquilibriumError, match=r"R in \[1.3, 2\]"):
        make_disaster_market().solve(bracket=(1.3, 2.0))
    with pytest.raises(pin.InvalidInputError, match="bracket"):
        make_disaster_market().solve(bracket=(2.0, 1.0))


BENDING = {"CRRA": 8.0, "DiscFac": 1.02, "LivPrb": [0.982], "PermGroFac": [1.0235], "T_age": 46}
BENDING |= {"PermShkStd": [0.14], "TranShkStd": [0.07], "UnempPrb": 0.0}
SHALLOW = {"CRRA": 7.0, "DiscFac": 0.9, "PermGroFac": [1.0], "PermShkCount": 5, "TranShkCount": 3}


@pytest.mark.parametrize(
    ("parameters", "rate", "annuities"), [(BENDING, 0.02, True), (SHALLOW, 0.0, False)]
)
def test_an_equilibrium_is_found_where_supply_bends_back(parameters, rate, annuities):
    market = pin.AiyagariMarket([Agent(cycles=0, **parameters)], annuities=annuities)
    market.solve_indirect(rate)
    firm = {"TFP": market.TFP, "DeprRte": market.DeprRte, "annuities": annuities}
    with pytest.warns(pin.HarkPinWarning, match="several equilibria"):
        assert pytest.approx(1.0 + rate, abs=1e-5) == market.solve().R
    with pytest.warns(pin.HarkPinWarning, match="several equilibria"):
        fresh = pin.AiyagariMarket([Agent(cycles=0, **parameters)], **firm).solve()
    assert abs(fresh.capital_residual) < 1e-8


def test_a_loose_tolerance_still_finds_the_equilibrium():
    found = pin.AiyagariMarket([Agent(cycles=0)], DeprRte=0.08, tolerance=0.01).solve()
    assert pytest.approx(1.051, abs=1e-3) == found.R


def test_a_fit_needs_no_lorenz_curve_that_nobody_asked_for():
    agent = Agent(cycles=0, LivPrb=[1.0], PermGroFac=[1.0])
    fit = pin.CSTWMarket([agent], DeprRte=0.08).calibrate(KtoY=3.0)
    assert pytest.approx(3.0) == fit.equilibrium.KtoY
    assert np.isnan(fit.lorenz_shares).all()


@pytest.mark.parametrize(
    "call",
    [
        lambda market: market.calibrate(KtoY=3.0, lorenz_targets=[0.0, 0.1, 0.2, 0.4]),
        lambda market: market.calc_transition({"TPF": 0.01}),
        lambda market: market.make_household_block("wage rate"),
        lambda market: market.solve(bracket=(0.95, 0.96)),
    ],
)
def test_a_call_that_raises_changes_nothing(call):
    agent = Agent(cycles=0, LivPrb=[1.0], PermGroFac=[1.0])
    market, before = pin.CSTWMarket([agent], DeprRte=0.08), snapshot(agent)
    with pytest.raises(pin.HarkPinError):
        call(market)
    assert (snapshot(agent), market.agents, market.equilibrium) == (before, [agent], None)


def test_diamonds_economy_is_exact_once_the_old_know_that_they_will_die():
    def solve(survival):
        life = {"T_cycle": 2, "T_age": 2, "PermGroFac": [1.0] * 2, "Rfree": [1.0] * 2}
        shocks = {
            "constructors": {"IncShkDstn": None},
            "IncShkDstn": [make_shocks([1], [0], [1])] * 2,
        }
        agent = Agent(LivPrb=survival, CRRA=1.0, DiscFac=0.5, kLogInitMean=-30.0, **life, **shocks)
        found = pin.AiyagariMarket([agent], CapShare=0.3, DeprRte=1.0).solve()
        return found.K / found.L

    with pytest.warns(pin.TimingWarning, match=r"nobody lives.*LivPrb\[1\] to 0"):
        solve([1.0, 1.0])
    assert solve([1.0, 0.0]) == pytest.approx((0.7 * 0.5 / 1.5) ** (1 / 0.7))
