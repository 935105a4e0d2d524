"""A market's path is right from its first date to its last."""

import numpy as np
import pytest

import hark_pin as pin
from tests.helpers.fiscal import SHORT, make_life, make_market

Agent = pin.PINIndShockConsumerType
FEW = {"PermShkCount": 3, "TranShkCount": 3}
YOUTH = FEW | {"cycles": 0, "LivPrb": [0.9], "PermGroFac": [1.0]}


class Helped(Agent):
    def get_shocks(self):
        super().get_shocks()
        self.state_prev["aNrm"] = self.state_prev["aNrm"] + self.Gift * (self.t_age == 0)


class Declared(Helped):
    wage_amounts = ("Gift",)


def with_own_solver(kind):
    return type("Solving", (kind,), {"post_solve": lambda self: None})


IN_WAGES = {
    "a limit": (Agent, {"BoroCnstArt": -0.3}),
    "newborns' assets": (Agent, {"kLogInitMean": -0.5}),
    "a shift": (pin.PINBequestWarmGlowConsumerType, {"BeqMPC": 0.5, "BeqInt": 0.3}),
    "an own solver": (with_own_solver(Agent), {"BoroCnstArt": -0.3, "kLogInitMean": -0.5}),
    "an own amount": (Declared, {"Gift": 0.5}),
}


@pytest.mark.parametrize("amount", IN_WAGES)
def test_a_far_change_does_not_reach_those_who_die_before_it(amount):
    kind, parameters = IN_WAGES[amount]
    life = make_life(2, 1, **FEW, **parameters, DiscFac=0.9, aGridTolerance=1e-3)
    market = make_market(life, kind, 0.5, PensionRte=0.2)
    path = market.calc_transition({"TFP": [-0.1] * 12}, permanent={"TFP": 0.1}, T=28)
    capital = path.series["K"] / path.before.K - 1.0
    assert capital[:4].abs().max() < 2e-4 < 0.1 < capital.iloc[-1]
    assert path.series["K"].iloc[-1] == pytest.approx(path.after.K, rel=1e-3)


def test_an_own_amount_that_would_jump_is_refused():
    market = make_market(make_life(2, 1, **FEW, Gift=0.5, aGridTolerance=1e-3), Helped, 0.5)
    with pytest.raises(pin.UnsupportedModelError, match="wage_amounts"):
        market.calc_transition(permanent={"TFP": 0.1}, T=10)


@pytest.mark.slow
def test_a_linear_path_is_the_derivative_of_the_nonlinear_one():
    agent = Agent(**YOUTH, BoroCnstArt=-0.5, kLogInitMean=-1.0, aGridTolerance=1e-5)
    market = pin.BondMarket([agent], government=pin.Government(GovToY=0.2))
    full, linear = (
        market.calc_transition(permanent={"GovToY": 1e-3}, T=30, linear=x) for x in (False, True)
    )
    right = full.series["R"] - full.before.R
    assert (linear.series["R"] - full.series["R"]).abs().max() < 0.02 * right.abs().max()


@pytest.mark.parametrize("linear", [False, True])
def test_births_follow_their_new_growth_and_do_not_echo(linear):
    old, new = (1.05, 1.05 - (1e-3 if linear else 0.05))
    life = make_life(4, 2, **FEW, LivPrb=[1.0] * 5 + [0.0])
    before, market = (
        make_market(life | {"PopGroFac": x}, DeprRte=0.3, PensionRte=0.4) for x in (old, new)
    )
    path = market.calc_transition(initial=before.solve(), T=12, linear=linear)
    cohorts = np.append(old ** np.arange(-4.0, 1.0), new ** np.arange(1.0, 13.0))
    heads = np.lib.stride_tricks.sliding_window_view(cohorts, 6)  # The oldest come first.
    retired, working = heads[:, :2].sum(axis=1), heads[:, 2:].sum(axis=1)
    assert path.series["LbrTaxRte"].to_numpy() == pytest.approx(0.4 * retired / working, abs=2e-6)
    assert path.series["L"].to_numpy() == pytest.approx(working / heads.sum(axis=1), abs=2e-6)


def test_a_shock_to_survival_changes_no_later_cohort():
    agent = Agent(**make_life(3, 2, **FEW, LivPrb=[0.9] * 4 + [0.0], PermGroFac=[1.2] * 5))
    income = agent.calc_path({"LivPrb": [-0.3]}, 12)["P"]
    assert income[0] < 0.98 and income[5:].to_numpy() == pytest.approx(1.0)
    up, down = (agent.calc_path({"LivPrb": [0.0, x]}, 8) for x in (1e-5, -1e-5))
    for name, found in zip("CA", agent.calc_jacobian("LivPrb", 8)):
        assert found[:, 1] == pytest.approx((up - down)[name] / 2e-5, abs=1e-3)


@pytest.mark.parametrize("linear", [False, True])
def test_the_first_dates_do_not_depend_on_how_many_are_asked_for(linear):
    market = pin.AiyagariMarket([Agent(**YOUTH | {"LivPrb": [0.98]})], DeprRte=0.05)
    short, long = (
        market.calc_transition(permanent={"TFP": 0.05}, T=T, linear=linear) for T in (5, 200)
    )
    assert len(short.series) == 5 and short.calc_welfare_by_cohort().index[-1] == 4
    gaps = (short.series["K"] - long.series["K"][:5]).abs()
    assert gaps.max() <= short.K_error < 5e-3 * (long.after.K - long.before.K)


def test_the_default_horizon_lengthens_itself(monkeypatch):
    monkeypatch.setattr("hark_pin.markets.stationary._USUAL_DATES", 10)
    market = pin.AiyagariMarket([Agent(**YOUTH | {"LivPrb": [0.98]})], DeprRte=0.05)
    path = market.calc_transition(permanent={"TFP": 0.05})
    assert abs(path.series["K"].iloc[-1] - path.after.K) < 1e-3 * (path.after.K - path.before.K)
    assert len(market.calc_transition({"TFP": np.full(70, 1e-3)}).series) > 70


def test_a_lasting_shift_in_income_needs_no_longer_horizon():
    chain = {"cycles": 0, "LivPrb": [np.ones(2)], "PermGroFac": [np.array([0.99, 1.01])]}
    market = pin.AiyagariMarket(
        [pin.PINMarkovConsumerType(**chain, **FEW, DiscFac=0.9)], DeprRte=0.2
    )
    path = market.calc_transition(moved=[[0.0, 1.0], [0.0, 1.0]])
    assert len(path.series) == 300 and path.series["L"].iloc[-1] > 1.005 * path.before.L


def test_a_path_from_another_equilibrium_is_measured_from_it():
    old = make_market(SHORT, DeprRte=0.3, PensionRte=0.4).solve()
    path = make_market(SHORT, DeprRte=0.3, PensionRte=0.2).calc_transition(initial=old, T=30)
    drawn = path.plot(variables=["K"]).lines[0].get_ydata()
    assert path.before is old
    assert drawn[[0, -1]] == pytest.approx([0.0, 100.0 * (path.after.K / old.K - 1.0)], abs=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The transition's deviation may be off")
def test_an_oscillation_that_grows_on_a_coarse_grid_is_followed_on_a_finer_one():
    agent = pin.PINMarkovConsumerType(**pin.make_ar1_parameters(0.95, 0.3, 7), cycles=0)
    market = pin.BondMarket([agent], government=pin.Government(GovToY=0.1, BondsToY=1.775))
    path = market.calc_transition({"GovToY": 0.001 * 0.95 ** np.arange(300)})
    # From sequence-jacobian's households on 1,500 points.
    assert path.series["R"][1] - path.before.R == pytest.approx(2.32e-4, rel=0.01)


def test_a_bond_market_has_a_block_that_gives_its_linear_path():
    market = pin.BondMarket([Agent(**YOUTH, BoroCnstArt=-0.5)], 0.3)
    block, path = (
        market.make_household_block(T=60),
        market.calc_transition({"GovToY": [1e-3]}, T=60, linear=True),
    )
    kept, returns = 1.0 - path.series["tax_rate"], path.series["R"] - path.before.R
    wages = kept / (1.0 - path.before.tax_rate) - 1.0
    spent = block.jacobian["C"]["R"] @ returns + block.jacobian["C"]["wRte"] @ wages
    assert spent[:40] == pytest.approx(path.series["C"][:40] - path.before.C, abs=3e-6)


def test_an_output_that_does_not_move_gives_no_warning():
    agent = Agent(**YOUTH, DiscFac=0.99, NewbornTransShk=True)
    slopes = agent.calc_jacobian(["wage", "Rfree"], 30)[1]
    cut = np.append(0.0, -1e-5 * 0.7 ** np.arange(29))
    path = agent.calc_path(
        {"Rfree": cut, "wage": -np.linalg.solve(slopes["wage"], slopes["Rfree"] @ cut)}, 30
    )
    assert np.ptp(path["A"]) < 0.02 * np.ptp(path["C"])


def test_a_cheque_is_discounted_at_the_markets_return():
    found = pin.AiyagariMarket([agent := Agent(**YOUTH)], DeprRte=0.08).solve()
    assert agent.calc_transfer_response(0.1, T=80)["multiplier"].iloc[-1] == pytest.approx(
        1.0, abs=1e-3
    )
    agent.Rfree = [found.R]  # With no annuities, the dead take some of it with them.
    assert agent.calc_transfer_response(0.1, T=80)["multiplier"].iloc[-1] < 0.95
    with pytest.raises(pin.InvalidInputError, match=r"takes the arguments \(pLvl, aLvl\)"):
        agent.calc_transfer_response(lambda pLvl, aLvl: 0.1)
    with pytest.raises(pin.InvalidInputError, match="hold none"):
        agent.calc_jacobian("Rfree", 2, outputs=["Share"])
