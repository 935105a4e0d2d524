"""The compiled bequest and portfolio households, against HARK's own solvers."""

import pickle
import warnings

import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsBequestModel import BequestWarmGlowPortfolioType
from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioSolution

import hark_pin as pin
from tests.helpers.own_models import with_own_solver, with_own_steps
from tests.helpers.random_households import draw_bequest, draw_portfolio, draw_risky
from tests.helpers.truths import assert_agrees, in_hark, simulate_means, solved

Giver, Investor = pin.PINBequestWarmGlowConsumerType, pin.PINPortfolioConsumerType
Holder = pin.PINRiskyAssetConsumerType


class GivingInvestor(pin.NeutralMeasureMixin, BequestWarmGlowPortfolioType):
    pass


SMALL = {"PermShkCount": 3, "TranShkCount": 3, "LivPrb": [0.9], "DiscFac": 0.9, "CRRA": 4.0}
RISKY = SMALL | {"sim_common_Rrisky": False, "RiskyCount": 3, "RiskyStd": 0.3}
FINE = {"aXtraMax": 2000, "aXtraCount": 600, "aXtraNestFac": 2, "aXtraMin": 1e-4}
CASH = np.array([0.2, 0.7, 1.0, 1.3, 2.0, 3.0, 5.0, 10.0, 25.0])
KINDS = {Giver: draw_bequest, Investor: draw_portfolio, Holder: draw_risky}
KINDS[GivingInvestor] = lambda rng, ages: draw_bequest(rng, ages) | draw_portfolio(rng, ages)


def get_rules(solution):
    """Consumption, and any risky share."""
    names = ("cFunc", "cFuncAdj", "ShareFunc", "ShareFuncAdj")
    return [getattr(solution, name)(CASH) for name in names if hasattr(solution, name)]


def compare_with_hark(kind, seed, ages):
    parameters = KINDS[kind](np.random.default_rng(seed), ages) | FINE
    if kind is not Giver:
        parameters["ShareCount"] = 61
    ours, theirs = solved(kind, **parameters), solved(kind, False, **parameters)
    assert [type(x) for x in ours.solution] == [type(x) for x in theirs.solution]
    for mine, harks in zip(ours.solution, theirs.solution[: max(ours.T_cycle - 1, 1)]):
        (cons, *share), (expected, *expected_share) = get_rules(mine), get_rules(harks)
        assert cons == pytest.approx(expected, rel=1e-3)
        # HARK gives those who save nothing a share of its own choosing.
        saves = CASH - cons > 0.01
        for found, wanted in zip(share, expected_share):
            assert found[saves] == pytest.approx(wanted[saves], abs=3e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_a_short_life_follows_harks_policy(kind, seed):
    compare_with_hark(kind, seed, ages=4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2, 6))
def test_longer_lives_follow_harks_policy(kind, seed):
    compare_with_hark(kind, seed, ages=0 if seed == 2 and kind in (Giver, Holder) else 8)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Giver, Investor, Holder])
def test_random_households_have_converged_assets(kind):
    errors = []
    for seed in range(20):
        parameters = KINDS[kind](np.random.default_rng(seed), 20 * (seed % 2))
        try:
            steady = solved(kind, **parameters).calc_steady_state()
        except pin.NoSteadyStateError:
            continue
        exact = solved(kind, **parameters, aGridCount=2000).calc_steady_state().A
        errors.append(abs(steady.A - exact) / max(exact, 0.05))
    assert len(errors) > 15
    assert max(errors) < 1e-4


def test_with_no_income_the_share_and_the_mpc_are_samuelsons():
    agent = solved(Investor, **RISKY, aGridMax=1e8)
    (returns,), chances = agent.RiskyDstn.atoms, agent.RiskyDstn.pmv
    solution, cash = agent.solution[0], 1e7
    portfolio = 1.03 + solution.ShareFuncAdj(cash) * (returns - 1.03)
    assert chances @ ((returns - 1.03) * portfolio**-4.0) == pytest.approx(0.0, abs=1e-5)
    mpc = 1.0 - (0.81 * chances @ portfolio**-3.0) ** 0.25
    assert solution.cFuncAdj(cash) / cash == pytest.approx(mpc, rel=1e-4)
    assert 0.0 < solution.ShareFuncAdj(1e12) < 1.0


def test_so_much_risk_that_the_rich_consume_no_share_of_their_wealth():
    parameters = draw_risky(np.random.default_rng(1166), 0)
    agent = solved(Holder, **parameters)
    assert agent.solution[0].MPCmin == 0.0
    assert agent.calc_steady_state().euler_error < 1e-5
    periods = solved(Holder, **parameters | {"cycles": 1500}).solution[0].cFunc(CASH)
    assert agent.solution[0].cFunc(CASH) == pytest.approx(periods, rel=1e-3)


def test_a_small_premium_settles_at_the_top_of_the_grid():
    parameters = draw_risky(np.random.default_rng(10134), 0)
    agent = solved(Holder, **parameters, aGridCount=400)
    rule = agent.solution[0]
    assert agent.calc_steady_state().euler_error < 1e-5
    assert float(rule.ShareFunc(1e4)) == pytest.approx(agent.ShareLimit[0], rel=0.01)


def test_one_who_will_surely_die_follows_the_bequest_rule():
    agent = solved(Giver, cycles=1, LivPrb=[0.0], BeqMPC=0.25, BeqInt=0.5)
    cons = agent.solution[0].cFunc(CASH)
    assert cons == pytest.approx(np.minimum(CASH, (0.5 + 0.25 * CASH) / 1.25), rel=1e-6)


def test_the_rich_consume_as_the_bequest_motive_says():
    agent = solved(Giver, **SMALL, aGridMax=1e8)
    mpc = agent.solution[0].MPCmin
    saving = 0.81 * 1.03**-3.0 * mpc**-4.0 + 0.1 * 0.2**-4.0
    assert (mpc / (1.0 - mpc)) ** -4.0 == pytest.approx(saving)
    assert agent.solution[0].cFunc(1e7) / 1e7 == pytest.approx(mpc, rel=1e-4)


def test_with_no_bequest_motive_it_is_the_basic_household():
    giver = solved(Giver, **SMALL, BeqMPC=None, BeqInt=None)
    assert pytest.approx(solved(**SMALL).calc_steady_state().A) == giver.calc_steady_state().A


@pytest.mark.parametrize(("kind", "cycles"), [(Giver, 0), (Giver, 2), (Investor, 2)])
def test_value_functions_are_harks(kind, cycles):
    parameters = (SMALL if kind is Giver else RISKY) | FINE | {"vFuncBool": True, "cycles": cycles}
    ours, theirs = (solved(kind, x, **parameters).solution[0] for x in (True, False))
    name = "vFunc" if kind is Giver else "vFuncAdj"
    assert getattr(ours, name)(CASH) == pytest.approx(getattr(theirs, name)(CASH), 1e-3, 1e-3)


def test_a_portfolio_solution_serves_harks_own_simulation():
    agent = solved(Investor, **RISKY)
    assert type(agent.solution[0]) is PortfolioSolution
    steady = agent.calc_steady_state()
    assert_agrees(steady, simulate_means(in_hark(agent), burn_in=60))
    stored = pickle.loads(pickle.dumps(agent))
    assert pytest.approx(steady.A) == stored.calc_steady_state().A


@pytest.mark.parametrize("kind", [Investor, GivingInvestor])
def test_the_functions_of_a_fixed_share_are_harks(kind):
    parameters = RISKY | FINE | {"cycles": 2, "vFuncBool": True}
    ours, theirs = (solved(kind, x, **parameters).solution[0] for x in (True, False))
    ours, points = pickle.loads(pickle.dumps(ours)), (CASH[2:], np.full(CASH.size - 2, 0.2))
    for name in ("cFuncFxd", "dvdmFuncFxd", "dvdsFuncFxd"):
        found, expected = (getattr(x, name)(*points) for x in (ours, theirs))
        assert found == pytest.approx(expected, rel=5e-3), name
    slopes = [x.cFuncFxd.derivativeX(*points) for x in (ours, theirs)]
    assert slopes[0] == pytest.approx(slopes[1], rel=0.02)


@pytest.mark.parametrize("kind", [Investor, GivingInvestor])
@pytest.mark.parametrize("cycles", [0, 1])
def test_the_value_of_a_fixed_share_peaks_at_the_chosen_one(kind, cycles):
    rule, cash = solved(kind, **RISKY, cycles=cycles, vFuncBool=True).solution[0], CASH[4:]
    best = rule.vFuncFxd(cash, rule.ShareFuncAdj(cash))
    assert best == pytest.approx(rule.vFuncAdj(cash), rel=1e-3, abs=1e-5)
    assert (rule.vFuncFxd(cash, 0.0) < best).all()


def test_harks_solver_can_go_on_from_a_compiled_portfolio():
    found = []
    for compiled in (True, False):
        last = solved(Investor, compiled, **RISKY | FINE, cycles=2).solution[0]
        (sticky := Investor(**RISKY, cycles=1, AdjustPrb=0.5)).solve(from_solution=last)
        found.append(get_rules(sticky.solution[0]))
    assert np.array(found[0]) == pytest.approx(np.array(found[1]), rel=2e-3)


def test_the_terminal_value_counts_an_estate_of_nothing():
    agent = solved(Giver, cycles=1, BeqMPC=0.2, BeqInt=2.0, CRRA=2.0, vFuncBool=True)
    expected = -1.0 / 0.5 - agent.BeqFac / agent.BeqShift
    assert agent.solution[-1].vFunc(0.5) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "name", "sign"),
    [(Giver, "BeqInt", -1), (Giver, "BeqFac", 1), (GivingInvestor, "BeqShift", -1)],
)
def test_a_bequest_parameter_of_zero_has_the_slope_of_a_small_path(kind, name, sign):
    agent = kind(**(SMALL if kind is Giver else RISKY), cycles=0, BeqInt=float(name == "BeqFac"))
    setattr(agent, name, 0.0)
    moved, resting = (agent.calc_path({name: [sign * x]}, T=3).A.values for x in (1e-5, 0.0))
    slopes = agent.calc_jacobian(name, 3)[1][:, 0]
    assert slopes == pytest.approx(sign * (moved - resting) / 1e-5, rel=2e-3)
    assert 1e-5 < abs(slopes[0]) < 10.0


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # HARK's terminal solution
def test_a_least_estate_is_harks_limit():
    parameters = SMALL | FINE | {"cycles": 0, "BeqInt": -0.01}
    ours, theirs = (solved(Giver, x, **parameters).solution[0] for x in (True, False))
    assert ours.mNrmMin == pytest.approx(theirs.mNrmMin) != 0.0
    assert ours.cFunc(CASH) == pytest.approx(theirs.cFunc(CASH), rel=1e-3)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_investors_least_estate_is_a_givers_if_the_asset_is_useless():
    motive = {"cycles": 0, "BeqInt": -0.04}
    investor = solved(GivingInvestor, **RISKY | motive, RiskyAvg=0.9, Rfree=[1.03])
    expected = solved(Giver, **SMALL | motive, Rfree=[1.03]).solution[0].cFunc(CASH[1:])
    assert investor.solution[0].cFuncAdj(CASH[1:]) == pytest.approx(expected, rel=1e-4)
    with pytest.raises(pin.InvalidInputError, match="worst income"):
        solved(GivingInvestor, **RISKY, cycles=0, BeqInt=-1.0)


@pytest.mark.parametrize("kind", [Investor, Holder])
def test_log_utility_with_a_risky_asset_is_refused_with_advice_that_works(kind):
    with pytest.raises(pin.InvalidInputError, match=r"log utility; use CRRA=1\.0001"):
        kind(**RISKY | {"CRRA": 1.0})
    near, nearer = (solved(kind, **RISKY | {"CRRA": x}) for x in (1.0001, 1.00001))
    assert pytest.approx(nearer.calc_steady_state().A, rel=1e-3) == near.calc_steady_state().A


def test_a_negative_weight_on_bequests_is_refused():
    with pytest.raises(pin.InvalidInputError, match="BeqFac cannot be negative"):
        Giver(**SMALL, cycles=0).calc_path({"BeqFac": [-1e6]}, T=3)


@pytest.mark.filterwarnings("ignore::hark_pin.AccuracyWarning")
def test_a_shock_can_leave_investors_stuck_with_their_shares():
    life = draw_portfolio(np.random.default_rng(3), 3) | {"aGridCount": 30, "ShareCount": 5}
    found, expected = (
        Investor(**life, AdjustPrb=x).calc_path({"AdjustPrb": [0.0, -0.5]}, T=3).A.values
        for x in (1.0, 0.999999)
    )
    assert found == pytest.approx(expected) and np.ptp(found) > 1e-5


@pytest.mark.parametrize(
    "changes", [{"AdjustPrb": 0.5}, {"DiscreteShareBool": True, "vFuncBool": True}]
)
def test_a_restricted_portfolio_keeps_harks_solver(changes):
    ours, theirs = (solved(Investor, x, **RISKY, cycles=2, **changes) for x in (True, False))
    assert np.array_equal(*(get_rules(x.solution[0]) for x in (ours, theirs)))


@pytest.mark.parametrize(
    ("kind", "name"), [(Giver, "BeqFac"), (Giver, "BeqShift"), (Holder, "RiskyShareFixed")]
)
@pytest.mark.filterwarnings("ignore:The change to RiskyShareFixed")
def test_a_changed_taste_makes_the_solution_stale(kind, name):
    agent = solved(kind, **SMALL if kind is Giver else RISKY)
    before = agent.calc_jacobian("Rfree", 3)[0]
    setattr(agent, name, 0.5 * getattr(agent, name))
    with pytest.raises(pin.NotSolvedError, match=name):
        agent.calc_steady_state(use_solution=True)
    assert not np.allclose(agent.calc_jacobian("Rfree", 3)[0], before, rtol=0.01)


@pytest.mark.parametrize(
    ("kind", "ages", "shocks"),
    [
        (Giver, 0, ["Rfree", "LivPrb", "BeqMPC", "BeqInt", "CRRA"]),
        (Giver, 4, ["Rfree", "BeqMPC", "CRRA"]),
        pytest.param(Investor, 4, ["Rfree", "RiskyAvg", "CRRA"], marks=pytest.mark.slow),
        pytest.param(Holder, 4, ["RiskyShareFixed", "RiskyStd"], marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore::hark_pin.AccuracyWarning")
def test_jacobians_are_those_of_harks_solver(kind, ages, shocks):
    parameters = KINDS[kind](np.random.default_rng(1), ages) | FINE | {"tolerance": 1e-10}
    # With this small premium the share is under one, or Rfree would not matter.
    cautious = {"RiskyAvg": 1.045, "RiskyStd": 0.3, "CRRA": 6.0, "ShareCount": 31, "aXtraMax": 20}
    parameters |= {Holder: {"RiskyShareFixed": 0.6}, Investor: cautious}.get(kind, {})
    theirs = solved(with_own_solver(kind), False, **parameters).calc_jacobian(shocks, 5)
    for ours, expected in zip(kind(**parameters).calc_jacobian(shocks, 5), theirs):
        for shock in shocks:
            assert np.abs(ours[shock] - expected[shock]).max() < 0.02 * np.abs(ours[shock]).max()


@pytest.mark.parametrize(("kind", "shock"), [(Giver, "BeqMPC"), (Investor, "RiskyStd")])
def test_a_small_path_is_the_jacobians(kind, shock):
    agent, path = kind(cycles=0, **SMALL if kind is Giver else RISKY), 1e-5 * 0.5 ** np.arange(6)
    response = agent.calc_path({shock: path}, 6)["A"] - agent.calc_path({}, 6)["A"]
    assert response.to_numpy() == pytest.approx(agent.calc_jacobian(shock, 6)[1] @ path, rel=5e-3)


def test_own_steps_can_follow_a_compiled_portfolio():
    plain, stepping = (solved(x, **RISKY) for x in (Investor, with_own_steps(Investor)))
    assert pytest.approx(plain.calc_steady_state().A, rel=3e-4) == stepping.calc_steady_state().A


def test_estates_are_leakage():
    market = pin.AiyagariMarket([Giver(cycles=0, **SMALL)], DeprRte=0.08, annuities=False)
    found = market.solve()
    assert found.leakage == pytest.approx(0.1 * found.R * found.K, rel=1e-4)
    harks = solved(Giver, False, **SMALL | FINE, Rfree=[found.R]).calc_steady_state()
    assert found.wRte * harks.A * harks.P == pytest.approx(found.K, rel=5e-4)


def test_a_giver_foresees_a_cheque_as_a_rise_in_income():
    """With permanent income certain, a lump sum is a change in the wage."""
    parameters = SMALL | {"PermShkStd": [0.0], "TranShkStd": [0.0], "UnempPrb": 0.0}
    agent = Giver(cycles=0, **parameters, PermGroFac=[1.0])
    cheque = agent.calc_transfer_response(0.3, 5, date=2)["C"]
    rise = agent.calc_path({"wage": [0.0, 0.0, 0.3]}, 5)["C"] - agent.calc_path({}, 5)["C"]
    assert cheque.to_numpy() == pytest.approx(rise.to_numpy(), abs=1e-4)


def test_debtors_at_a_kinked_rate_hold_no_risky_share():
    steady = pin.PINKinkedRconsumerType(cycles=0).calc_steady_state()
    assert steady.calc_quantiles(0.05, "aNrm") < 0.0
    assert steady.calc_mean("Share") == steady.calc_mean("Share", power=1) == 0.0


def test_a_minimum_bequest_gives_no_warning_of_numpys():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        assert Giver(cycles=0, BeqInt=-0.05, BeqMPC=0.5, CRRA=1.5).BeqShift < 0.0


def test_a_figure_that_no_grid_of_ours_settles_is_refused():
    """The poorest must leave a bequest that they cannot afford."""
    life = {"T_cycle": 12, "T_retire": 6, "LivPrb": [1.0] * 11 + [0.0], "Rfree": [1.03] * 12}
    life |= {"PermGroFac": [1.0] * 12, "PermShkStd": [0.1] * 12, "TranShkStd": [0.2] * 12}
    life |= {"PermShkCount": 3, "TranShkCount": 3, "IncUnemp": 0.0, "DiscFac": 0.8597}
    agent = Giver(**life, CRRA=1.0001, BeqMPC=0.1, BeqInt=-0.2)
    with pytest.raises(pin.ConvergenceError, match="Mean assets may be off"):
        pin.BondMarket([agent], BondsToY=1.0, annuities=False).solve()
