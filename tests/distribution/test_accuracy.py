"""The grid's error: that it is small at default settings, and that results state it."""

from itertools import islice

import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsIndShockModel import init_lifecycle

import hark_pin as pin
from benchmarks.accuracy import FIRST_SEED, measure_household
from benchmarks.households import FAMILIES, draw_household, iterate_households
from hark_pin.calibrations import make_cst, make_harmenberg_notebook
from tests.helpers.plain_solver import plain_assets, plain_second_moment
from tests.helpers.truths import make_shocks, solved

IMMORTAL = {"CRRA": 1.0, "DiscFac": 0.99, "LivPrb": [1.0], "PermGroFac": [1.0]}
UNEMPLOYMENT = IMMORTAL | {
    "Rfree": [np.full(2, 1.01)],
    "LivPrb": [np.ones(2)],
    "PermGroFac": [np.ones(2)],
    "constructors": {"IncShkDstn": None, "MrkvArray": None},
    "IncShkDstn": [[make_shocks([1.0], [y], [1.0]) for y in (0.15, 0.985 / 0.9)]],
    "MrkvArray": [np.array([[0.6, 0.4], [0.4 / 9, 1 - 0.4 / 9]])],
}
MONTHLY = {
    "CRRA": 4.0,
    "DiscFac": 0.9935,
    "Rfree": [1.0025],
    "LivPrb": [0.9983],
    "PermGroFac": [1.0],
    "PermShkStd": [0.025],
    "TranShkStd": [0.3],
    "BoroCnstArt": -6.0,
}
KINKED = {
    "CRRA": 1.0,
    "DiscFac": 0.92,
    "Rsave": 1.056,
    "Rboro": 1.15,
    "PermGroFac": [0.992],
    "PermShkStd": [0.12],
    "TranShkStd": [0.05],
    "TranShkCount": 5,
    "UnempPrb": 0.0,
    "LivPrb": [1.0],
    "T_age": 80,
}
ZERO_INCOME = {"IncUnemp": 0.0, "NewbornTransShk": True, "PermGroFac": [1.0]}


@pytest.mark.parametrize(
    ("kind", "parameters", "converged"),
    [
        (pin.PINIndShockConsumerType, {}, 0.511508),
        (pin.PINMarkovConsumerType, UNEMPLOYMENT, 21.073),
        (pin.PINIndShockConsumerType, IMMORTAL | {"Rfree": [1.01], "PermShkStd": [0.02]}, 115.016),
        (
            pin.PINIndShockConsumerType,
            IMMORTAL | {"Rfree": [1.0100884], "PermShkStd": [0]},
            16.0289,
        ),
        (pin.PINIndShockConsumerType, MONTHLY, 2.81438),
    ],
    ids=["default", "patient", "heavy tail", "quarterly", "monthly"],
)
def test_mean_assets_are_within_the_tolerance_of_a_converged_solver(kind, parameters, converged):
    steady = solved(kind, **parameters).calc_steady_state()
    assert pytest.approx(converged, rel=1e-4) == steady.A
    assert 0.0 < steady.A_error < 1e-4 * steady.A
    assert steady.to_frame().loc["A_error", "value"] == steady.A_error
    assert 0.0 <= steady.top_share < 1e-3


def test_households_who_crowd_at_a_kink_far_from_their_limit():
    agent = solved(pin.PINKinkedRconsumerType, **KINKED)
    steady = agent.calc_steady_state()
    assert pytest.approx(plain_assets(agent), abs=5e-6) == steady.A
    assert pytest.approx(0.03383, abs=3e-5) == steady.A
    assert steady.calc_gini() == pytest.approx(0.652, abs=1e-3)


def test_a_market_and_its_statistics_use_one_law():
    agent = pin.PINIndShockConsumerType(cycles=0, PermShkStd=[0.0], **IMMORTAL)
    steady = pin.AiyagariMarket([agent]).solve().steady_state
    wage = steady.wage
    assert steady.calc_variance("aLvl") / wage**2 == pytest.approx(145.3, abs=0.3)
    assert steady.calc_quantiles([0.5, 0.9]) / wage == pytest.approx([12.77, 32.54], rel=1e-3)
    moment = steady.calc_moment("aLvl", 1.0001) / wage**1.0001
    assert moment == pytest.approx(steady.A * 1.0003, rel=5e-5)


def test_variances_carry_a_heavy_tail():
    parameters = {"CRRA": 0.92, "DiscFac": 1.0, "Rfree": [1.027], "LivPrb": [0.9844]}
    risks = {"PermShkStd": [0.083], "TranShkStd": [0.06], "TranShkCount": 3, "UnempPrb": 0.0}
    for count in (None, 401):
        agent = solved(
            PermGroFac=[1.0], PermGroFacAgg=1.006, aGridCount=count, **parameters, **risks
        )
        assert agent.calc_steady_state().calc_variance("cLvl") == pytest.approx(0.95, abs=0.02)
    market = make_cst(TypeCount=7, DiscFac=0.987, DiscFacSpread=0.006)
    steady = market.solve().steady_state
    second = np.mean([plain_second_moment(agent, 2000) for agent in market.agents])
    assert steady.calc_variance("aLvl") / steady.wage**2 == pytest.approx(
        second - steady.A**2, rel=2e-4
    )


def simulate_welfare_by_spells(agent, households=4000, seed=0):
    """Zero income is drawn often and reweighted, since rare long spells of it make the mean."""
    rng, dstn = np.random.default_rng(seed), agent.IncShkDstn[0]
    zero, totals = dstn.atoms[1] == 0.0, []
    ages = agent.LivPrb[0] ** np.arange(agent.T_age)
    cons, power = agent.solution[0].cFunc, 1.0 - agent.CRRA

    def move(a, p, chances):
        psi, theta = dstn.atoms[:, rng.choice(chances.size, a.size, p=chances / chances.sum())]
        m = agent.Rfree[0] * a / psi + theta
        return m - cons(m), p * psi, (p * psi * cons(m)) ** power / power

    # Each age is the start of spells of every length, which are added up exactly.
    a = rng.choice(agent.kNrmInitDstn.atoms[0], households, p=agent.kNrmInitDstn.pmv)
    p, chance = np.ones(households), dstn.pmv[zero].sum()
    past = [a, p]
    for age in range(agent.T_age):
        spell, weight = (a, p), 1.0 if age == 0 else 1.0 - chance
        for length in range(min(agent.T_age - age, 14)):
            *spell, utility = move(*spell, dstn.pmv * zero)
            totals.append(ages[age + length] * weight * chance ** (length + 1) * utility)
        a, p = past  # Those who earn now may have had any past.
        *past, _ = move(a, p, dstn.pmv)
        a, p, utility = move(a, p, dstn.pmv * ~zero)
        totals.append(ages[age] * (1.0 - chance) * utility)
    return np.sum(totals, axis=0).mean() / ages.sum()


def test_welfare_follows_consumption_down_to_a_natural_limit():
    agent = solved(T_age=50, **ZERO_INCOME)
    welfare = agent.calc_steady_state().calc_welfare()
    assert welfare == pytest.approx(-403.0, abs=5.0)
    assert welfare == pytest.approx(simulate_welfare_by_spells(agent), rel=0.01)
    averse = {"CRRA": 8.0, "DiscFac": 0.95, "Rfree": [1.045], "LivPrb": [0.972], "T_age": 14}
    risks = {"PermShkStd": [0.0], "TranShkStd": [0.32], "UnempPrb": 0.022, "kLogInitMean": -0.23}
    agent = solved(**ZERO_INCOME, **averse, **risks)
    welfare = agent.calc_steady_state().calc_welfare()
    assert welfare == pytest.approx(simulate_welfare_by_spells(agent), rel=0.02)


def test_a_moment_that_spells_of_zero_income_make_infinite_says_so():
    steady = solved(**ZERO_INCOME, PermShkStd=[0.0], kLogInitMean=0.0).calc_steady_state()
    assert 0.0 < steady.calc_moment("cNrm", -1.5) < np.inf
    with pytest.warns(pin.InfiniteMomentWarning, match="worst income"):
        assert steady.calc_moment("cNrm", -2.5) == np.inf


def test_a_deep_natural_limit_is_solved():
    parameters = {"CRRA": 3.077931, "DiscFac": 0.992694, "Rfree": [1.000501], "LivPrb": [1.0]}
    risks = {"PermShkStd": [0.0], "TranShkStd": [0.18163], "TranShkCount": 5, "UnempPrb": 0.0}
    agent = solved(PermGroFac=[0.99798], BoroCnstArt=None, **parameters, **risks)
    floor = -agent.IncShkDstn[0].atoms[1].min() * 0.99798 / (1.000501 - 0.99798)
    assert agent.solution[0].mNrmMin == pytest.approx(floor)
    assert floor < agent.calc_steady_state().A < floor + 5.0


@pytest.mark.parametrize("gross", [1.0002, 1.00046, 1.0006])
def test_a_limit_of_a_thousand_incomes_is_solved_on_any_grid(gross):
    parameters = {"CRRA": 9.4, "DiscFac": 1.0016, "Rfree": [gross], "LivPrb": [0.999]}
    parameters |= {"PermGroFac": [1.0], "PermShkStd": [0.0], "PermShkCount": 1, "IncUnemp": 0.57}
    assets = [
        solved(BoroCnstArt=None, aGridCount=n, **parameters).calc_steady_state().A
        for n in (200, 400, 3200)
    ]
    assert assets == pytest.approx([assets[-1]] * 3, rel=1e-4)


def test_the_grid_reaches_far_when_the_rich_consume_little_beside_their_risk():
    parameters = {"CRRA": 5.7, "DiscFac": 0.9993, "Rfree": [0.9989], "LivPrb": [0.9935]}
    parameters |= {"PermGroFac": [1.0003], "PermShkStd": [0.07], "TranShkCount": 3}
    steady = solved(**parameters).calc_steady_state()
    wide = solved(aGridMax=1e11, aGridCount=1600, **parameters).calc_steady_state()
    assert abs(steady.A - wide.A) < steady.A_error < 1e-4 * steady.A


def test_statistics_can_be_differenced_at_any_step():
    agent = pin.PINIndShockConsumerType(**init_lifecycle)

    def calc(crra):
        agent.CRRA = crra
        agent.solve(compiled=True)
        steady = agent.calc_steady_state().select(age=range(16, 21))
        medians = [steady.calc_quantiles(0.5, x) for x in ("aNrm", "bNrm", "mNrm", "aLvl")]
        return np.array([*medians, steady.calc_gini("aNrm"), steady.calc_mpc()])

    wide, *narrow = ((calc(4 + h) - calc(4 - h)) / (2 * h) for h in (0.1, 1e-3, 1e-5))
    assert wide[0] == pytest.approx(0.94, abs=0.005)
    assert np.array(narrow) == pytest.approx(np.array([wide, wide]), rel=0.02)


def test_a_given_count_is_obeyed_and_warns_if_it_is_too_small():
    coarse = solved(aGridCount=16, **MONTHLY)
    with pytest.warns(pin.AccuracyWarning, match="16 points.*Raise aGridCount"):
        steady = coarse.calc_steady_state()
    assert 1e-3 < abs(steady.A - 2.81438) < steady.A_error
    for statistic in (lambda: steady.calc_variance("aNrm"), lambda: steady.calc_quantiles(0.9)):
        with pytest.warns(pin.AccuracyWarning, match="has not converged"):
            statistic()


@pytest.mark.filterwarnings("ignore:.*top of a grid")
@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("top", [6.0, 20.0, 60.0])
def test_what_a_given_top_cuts_off_is_in_the_stated_error(top, compiled):
    cut, whole = (
        solved(compiled=compiled, DiscFac=0.985, aXtraMax=200, aXtraCount=100, **grid)
        for grid in ({"aGridMax": top}, {"aGridTolerance": 1e-6})
    )
    steady = cut.calc_steady_state()
    error = abs(steady.A - whole.calc_steady_state().A)
    assert error < steady.A_error < 1.1 * error + 2e-4


def test_the_tolerance_sets_the_error_and_warns_when_out_of_reach():
    loose, tight = (solved(aGridTolerance=x, **MONTHLY).calc_steady_state() for x in (1e-2, 1e-6))
    assert tight.A_error < 1e-6 * tight.A < abs(loose.A - tight.A) < loose.A_error < 1e-2 * loose.A
    agent = solved(aGridTolerance=1e-13, PermShkCount=1, TranShkCount=2)
    with pytest.warns(pin.AccuracyWarning, match="6,400 points.*refines itself no further"):
        assert agent.calc_steady_state().A_error > 1e-13
    with pytest.raises(pin.InvalidInputError, match="aGridTolerance"):
        solved(aGridTolerance=0.0)


def test_the_error_falls_faster_than_the_cube_of_the_grid_where_the_policy_is_smooth():
    smooth = IMMORTAL | {"Rfree": [1.009], "PermShkStd": [0.02], "IncUnemp": 0.0}
    coarse, fine, finest = (
        solved(aGridCount=n, aGridTolerance=0.1, **smooth).calc_steady_state().A
        for n in (60, 240, 2000)
    )
    assert abs(coarse - finest) > 4**3 * abs(fine - finest)


def test_an_equilibrium_states_the_error_of_its_capital():
    found, exact = (make_harmenberg_notebook(aGridCount=n).solve() for n in (None, 1600))
    assert abs(found.K - exact.K) < found.K_error < 1e-4 * found.K
    assert found.to_frame().loc["K_error", "value"] == found.K_error


def test_the_solution_that_hark_sees_keeps_the_accuracy():
    agent, copy = solved(**MONTHLY), solved(**MONTHLY)
    copy.solution = agent.solution  # With no record of its grid, it is read as any solution is.
    assert pytest.approx(2.81438, rel=1e-4) == copy.calc_steady_state().A


def test_a_patient_long_life_gets_no_false_advice():
    lists = {
        "Rfree": 1.01,
        "LivPrb": 0.995,
        "PermGroFac": 1.0,
        "PermShkStd": 0.06,
        "TranShkStd": 0.2,
    }
    life = {name: [x] * 384 for name, x in lists.items()} | {"T_cycle": 384, "T_age": 384}
    agent = solved(cycles=1, DiscFac=0.997, CRRA=1.01, PermShkCount=3, TranShkCount=3, **life)
    assert agent.calc_steady_state().top_share < 1e-6


@pytest.mark.slow
def test_random_households_are_within_their_stated_error():
    draws = list(islice(iterate_households(FIRST_SEED), 30))
    assert {draw.family for draw in draws} == set(FAMILIES)
    outcomes = list(map(measure_household, draws))
    assert max(x.error for x in outcomes) < 3e-4
    assert sum(x.error > 1e-4 for x in outcomes) <= 1
    assert sum(x.error > x.stated for x in outcomes) <= 2
    assert not any(x.warned for x in outcomes)


@pytest.mark.parametrize("seed", [10_011, 10_023, 10_026, 10_035, 10_038, 10_041])
def test_random_households_agree_with_a_plain_solver(seed):
    agent = draw_household(seed).make_agent()
    agent.solve(compiled=True)
    assert pytest.approx(plain_assets(agent, 2500), rel=2e-4) == agent.calc_steady_state().A
