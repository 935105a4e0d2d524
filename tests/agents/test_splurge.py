"""A share of each period's income is spent at once."""

import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from hypothesis import given, settings
from hypothesis import strategies as st

import hark_pin as pin
from hark_pin import PINIndShockConsumerType as Agent
from tests.helpers.fiscal import SHORT, YOUTH, make_market
from tests.helpers.own_models import with_own_solver, with_own_steps
from tests.helpers.truths import assert_agrees, simulate_means, solved

QUICK = YOUTH | {"LivPrb": [0.85], "PermShkCount": 3, "TranShkCount": 3, "DiscFac": 1.1}
QUICK |= {"NewbornTransShk": False, "aXtraCount": 150, "aXtraMax": 200, "tolerance": 1e-9}


@settings(max_examples=6)
@given(st.floats(0.05, 0.9), st.sampled_from([QUICK, SHORT]))
def test_it_is_a_smaller_planner_beside_someone_who_lives_from_hand_to_mouth(share, life):
    """With no borrowing and no inheritance, the planner's choices scale with its income."""
    plain, eager = solved(**life), solved(**life, Splurge=share)
    old, new = plain.calc_steady_state(), eager.calc_steady_state()
    kept, earned = 1.0 - share, old.calc_mean("yNrm", 1)
    expected = kept * old.A, kept * old.C + share * earned, earned, share + kept * old.calc_mpc()
    found = new.A, new.C, new.calc_mean("yNrm", 1), new.calc_mpc()
    assert found == pytest.approx(expected, rel=3e-4)
    assert pytest.approx(new.A + new.C) == new.M
    annual = new.calc_mpc(periods=4), new.calc_mpc_table(4)["annual"].iloc[0]
    assert annual == pytest.approx([share + kept * old.calc_mpc(periods=4)] * 2, rel=1e-3)
    spent = kept * plain.calc_transfer_response(0.3, 4)["iMPC"] + [share, 0, 0, 0]
    assert eager.calc_transfer_response(0.3, 4)["iMPC"].tolist() == pytest.approx(spent, abs=3e-4)


@pytest.mark.parametrize("shock", ["Rfree", "wage", "PermGroFac", "LivPrb"])
def test_its_jacobians_add_the_splurge_out_of_earnings(shock):
    cons, assets, earnings = Agent(**QUICK).calc_jacobian(shock, 6, outputs=["C", "A", "L"])
    eager = Agent(**QUICK, Splurge=0.3)
    found = np.array(eager.calc_jacobian(shock, 6, outputs=["C", "A", "L"]))
    assert found == pytest.approx(
        np.array([0.7 * cons + 0.3 * earnings, 0.7 * assets, earnings]), abs=1e-3
    )
    up, down = (eager.calc_path({shock: [0.0, x]}, 6)["C"] for x in (1e-4, -1e-4))
    assert found[0, :, 1] == pytest.approx((up - down) / 2e-4, abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "life", "options"),
    [
        (Agent, QUICK | {"BoroCnstArt": -0.2, "neutral_measure": True}, {"compiled": False}),
        (pin.PINKinkedRconsumerType, {x: QUICK[x] for x in QUICK if x != "DiscFac"}, {}),
    ],
)
def test_harks_solver_and_simulation_splurge_too(kind, life, options):
    agent = solved(kind, **life, **options, Splurge=0.3)
    steady = agent.calc_steady_state()
    assert pytest.approx(solved(kind, **life, Splurge=0.3).calc_steady_state().A, 3e-3) == steady.A
    assert_agrees(steady, simulate_means(agent, 2000, 60, 60))
    drawn = agent.simulate_aggregates(2000, 100)
    assert_agrees(steady, {x: (getattr(drawn, x), getattr(drawn, f"{x}_se")) for x in "ACM"}, "ACM")


def test_the_distribution_of_consumption_and_welfare_include_it():
    life = QUICK | {"pLogInitStd": 0.3, "NewbornTransShk": True, "TranShkCount": 7, "Splurge": 0.4}
    agent = solved(**life, AgentCount=100_000, T_sim=50)
    steady, value = agent.calc_steady_state(), 0.0
    agent.track_vars = []
    agent.initialize_sim()
    for age in range(50):
        agent.simulate(1)
        cons = agent.state_now["pLvl"] * agent.controls["cNrm"]
        value -= 0.935**age * (1.0 / cons)[agent.t_age == age + 1].mean() if age < 30 else 0.0
    for name, drawn in (
        ("cNrm", agent.controls["cNrm"]),
        ("mNrm", agent.state_now["mNrm"]),
        ("cLvl", cons),
    ):
        expected = np.quantile(drawn, [0.1, 0.6])
        assert steady.calc_quantiles([0.1, 0.6], name) == pytest.approx(expected, rel=0.01)
    assert steady.calc_welfare() == pytest.approx(-np.mean(1.0 / cons), rel=0.005)
    assert steady.calc_mpc_by("aLvl", 2)["per period"].mean() == pytest.approx(
        agent.MPCnow.mean(), 0.01
    )
    short = solved(**life, T_age=30).calc_steady_state()
    assert short.calc_newborn_value() == pytest.approx(value, rel=0.01)


@pytest.mark.parametrize("kind", [with_own_solver(Agent), with_own_steps(Agent)])
def test_a_solver_or_steps_of_ones_own_give_the_same(kind):
    ours, theirs = (x(**QUICK | {"aGridTolerance": 1e-3}, Splurge=0.3) for x in (Agent, kind))
    for respond in (
        lambda x: x.calc_path({"wage": [0.05, 0.1]}, 3).to_numpy(),
        lambda x: x.calc_transfer_response(0.3, 3).to_numpy(),
        lambda x: x.calc_jacobian("wage", 3)[0],
    ):
        assert respond(theirs) == pytest.approx(respond(ours), abs=2e-3)


def test_a_market_pays_the_whole_income_and_its_accounts_close():
    plain, eager = (
        make_market(SHORT | x, DeprRte=0.3, PensionRte=0.3) for x in ({}, {"Splurge": 0.3})
    )
    path = eager.calc_transition(permanent={"PensionRte": -0.1}, T=30)
    assert (path.before.L, path.before.LbrTaxRte) == pytest.approx(
        (plain.solve().L, plain.solve().LbrTaxRte)
    )
    assert path.before.K < 0.9 * plain.equilibrium.K and abs(path.before.goods_residual) < 1e-8
    x = path.series
    assert (x["Y"] - x["C"] - x["K"].shift(-1) + 0.7 * x["K"]).abs().max() < 1e-7
    joint = pin.AiyagariMarket(
        [Agent(**QUICK, Splurge=0.3)], DeprRte=0.3, neutral_measure=False, pGrid=41
    )
    assert abs(joint.solve().goods_residual) < 0.01


@pytest.mark.parametrize("compiled", [True, False])
def test_harks_target_and_euler_errors_are_the_planners(compiled):
    plain, eager = (solved(compiled=compiled, Splurge=x) for x in (0.0, 0.25))
    assert eager.solution[0].mNrmTrg == pytest.approx(0.75 * plain.solution[0].mNrmTrg, rel=5e-3)
    eager.make_euler_error_func(approx_inc_dstn=True)
    assert abs(eager.eulerErrorFunc(2.0)) < 1e-3


def test_a_class_that_reads_the_name_itself_keeps_its_own_meaning():
    class Theirs(Agent):
        def get_controls(self):
            super().get_controls()
            self.spent = self.Splurge * self.shocks["TranShk"]

    class Renamed(Agent):
        def __init__(self, **parameters):
            super().__init__(**parameters)
            self.share = self.Splurge

    class Default(Agent):
        def __init__(self, **parameters):
            super().__init__(Splurge=0.3, **parameters)

    plain = solved(**QUICK).solution[0].cFunc(2.0)
    for kind in (Theirs, Renamed):
        with pytest.warns(pin.HarkPinWarning, match="applies no Splurge.*own code reads"):
            assert solved(kind, **QUICK, Splurge=0.3).solution[0].cFunc(2.0) == plain
    assert solved(Default, **QUICK).solution[0].cFunc(2.0) < 0.9 * plain
    with pytest.raises(pin.UnsupportedModelError, match="Use one of hark_pin's types"):
        pin.AiyagariMarket([IndShockConsumerType(**QUICK, Splurge=0.3)], DeprRte=0.3).solve()


def test_a_change_is_noticed_and_what_would_leave_it_out_is_refused():
    agent = solved(**QUICK, Splurge=0.3)
    for call in (
        agent.compute_pe_steady_state,
        agent.symulate,
    ):
        with pytest.raises(pin.UnsupportedModelError, match="Splurge is 0.3"):
            call()
    agent.Splurge = 0.2
    with pytest.raises(pin.NotSolvedError):
        agent.calc_steady_state(use_solution=True)
    for value in (1.0, -0.1, "high"):
        with pytest.raises(pin.InvalidInputError, match="Splurge"):
            Agent(Splurge=value)
