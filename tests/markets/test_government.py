"""Equilibria with a government."""

import pickle
from copy import deepcopy

import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType, init_lifecycle
from hypothesis import given, settings
from hypothesis import strategies as st

import hark_pin as pin
from hark_pin import Government
from hark_pin import PINIndShockConsumerType as Agent
from tests.helpers.fiscal import (
    ALPHA,
    BETA,
    BIRTHS,
    GROWING,
    SHORT,
    SIXTY,
    YOUTH,
    follow_diamond,
    make_diamond,
    make_market,
)
from tests.helpers.own_models import with_own_solver, with_own_steps
from tests.helpers.truths import ONE_RETURN, STATES, assert_agrees, simulate_means, snapshot

EVERYTHING = {"GovToY": 0.1, "BondsToY": 0.1, "CapTaxRte": 0.25, "PensionRte": 0.3}


@pytest.mark.parametrize(
    ("life", "government", "expected"),
    [  # R, K/Y and the tax, from a plain solver on thousands of points
        (YOUTH, {"GovToY": 0.2}, (1.0424856, 2.939120, 0.312500)),
        (YOUTH, {"GovToY": 0.2, "BondsToY": 1.0}, (1.0502453, 2.764014, 0.391008)),
        (SIXTY, {"PensionRte": 0.4}, (1.0493787, 2.782530, 0.1556408)),
        (SIXTY, {"PensionRte": 0.2}, (1.0368750, 3.080213, 0.0778204)),
    ],
)
def test_it_agrees_with_an_independent_solver(life, government, expected):
    found = make_market(life, **government).solve()
    assert (found.R, found.KtoY, found.LbrTaxRte) == pytest.approx(expected, abs=1e-5)
    assert abs(found.KtoY / expected[1] - 1.0) < found.K_error / found.K < 1e-4


def test_diamonds_economy_with_debt_takes_the_stable_root_of_its_quadratic():
    debt, saved = 0.02, BETA / (1 + BETA)
    linear = BIRTHS * debt - saved * (1 - ALPHA + BIRTHS * debt)
    unstable, stable = np.sort(np.roots([BIRTHS, linear, saved * ALPHA * debt]))
    assert make_diamond(BondsToY=debt).solve().KtoY == pytest.approx(stable, rel=1e-7)
    bracket = (ALPHA / unstable - 1.0, ALPHA / unstable + 1.0)
    assert make_diamond(BondsToY=debt).solve(bracket=bracket).KtoY == pytest.approx(unstable)


def test_diamonds_economy_with_pensions():
    found = make_diamond(PensionRte=0.3).solve()
    assert pytest.approx(follow_diamond(0.1, [0.3] * 40)[0, -1], rel=1e-7) == found.K / found.L
    assert found.LbrTaxRte == pytest.approx(0.3 / BIRTHS)


@pytest.mark.parametrize("kind", [pin.AiyagariMarket, pin.BondMarket])
def test_a_government_that_does_nothing_changes_nothing(kind):
    life = YOUTH | {"BoroCnstArt": -0.5, "LivPrb": [0.9]}
    without, idle = (kind([Agent(**life)], government=x).solve() for x in (None, Government()))
    table = without.to_frame()
    assert table.equals(idle.to_frame().loc[table.index])
    assert idle.LbrTaxRte == 0.0 and "LbrTaxRte" in idle.to_frame().index.difference(table.index)


def assert_balances(found, market, trend):
    """From the households' own totals, and none of the market's accounts."""
    government, steady, rate = market.government, found.steady_state, found.R - 1.0
    wage, labour = getattr(found, "wRte", 1.0), getattr(found, "L", found.Y)
    net_wage, capital = (1.0 - found.LbrTaxRte) * wage, getattr(found, "K", 0.0)
    assets = net_wage * steady.A * steady.P / trend
    pensions = steady.calc_mean("yLvl") - net_wage * labour
    revenue = found.LbrTaxRte * wage * labour + government.CapTaxRte * rate * assets
    outlays = government.GovToY * found.Y + pensions + (found.R - trend) * (assets - capital)
    assert (found.revenue, found.pensions, outlays) == pytest.approx(
        (revenue, pensions, revenue), abs=1e-6
    )
    assert assets - capital == pytest.approx(government.BondsToY * found.Y, abs=1e-6)
    assert abs(found.goods_residual) < 1e-6


@settings(max_examples=10)
@given(
    st.floats(0.0, 0.2),
    st.floats(-0.3, 0.1),
    st.floats(-0.2, 0.6),
    st.floats(0.0, 0.4),
    st.booleans(),
)
def test_any_government_balances_and_walras_law_holds(spending, debt, tax, pension, annuities):
    market = pin.AiyagariMarket([Agent(**SHORT | GROWING)], DeprRte=0.3, annuities=annuities)
    market.government = Government(spending, debt, tax, pension)
    found = market.solve()
    assert_balances(found, market, 1.03 * 1.02)
    retired = found.steady_state.select(age=[4, 5])
    paid = (1.0 - found.LbrTaxRte) * retired.calc_mean("yNrm")
    assert paid == pytest.approx(pension, abs=1e-9)
    assert market.agents[0].Rfree[-1] == pytest.approx(1.0 + (1.0 - tax) * (found.R - 1.0))


def test_a_bond_market_takes_its_debt_from_either_place():
    agents, rest = [Agent(**SHORT | GROWING)], EVERYTHING | {"BondsToY": 0.0}
    market = pin.BondMarket(agents, government=Government(**EVERYTHING))
    found = market.solve()
    assert_balances(found, market, 1.03 * 1.02)
    assert pin.BondMarket(agents, 0.1, government=Government(**rest)).solve().R == found.R
    assert found.tax_rate == found.LbrTaxRte
    with pytest.raises(pin.InvalidInputError, match="0.3 for the market and 0.1 for its gov"):
        pin.BondMarket(agents, 0.3, government=market.government)


def test_markov_states_continuous_time_and_populations():
    markov = pin.PINMarkovConsumerType(**STATES | ONE_RETURN | {"LivPrb": [np.full(2, 0.9)]})
    for agents in ([markov, Agent(**SHORT)], [pin.PINContinuousTimeConsumerType()]):
        pension = {"PensionRte": 0.3 if len(agents) > 1 else None}
        market = pin.AiyagariMarket(
            agents, DeprRte=0.1, government=Government(**EVERYTHING | pension)
        )
        assert_balances(market.solve(), market, 1.0)


def test_a_fit_and_given_prices_lead_to_equilibria():
    options = {"DeprRte": 0.3, "government": Government(**EVERYTHING)}
    market = pin.CSTWMarket([Agent(**SHORT)], DiscFacSpread=0.05, TypeCount=2, **options)
    assert market.calibrate(KtoY=0.6, fit_spread=False).equilibrium.KtoY == pytest.approx(0.6)
    assert market.solve().KtoY == pytest.approx(0.6, rel=1e-4)
    found = market.solve_indirect(r=0.25, wRte=2.0)
    assert_balances(found, market, 1.0)
    assert (market.solve().R, market.equilibrium.wRte) == pytest.approx((1.25, 2.0), rel=1e-4)


@pytest.mark.parametrize("kind", [with_own_solver(Agent), with_own_steps(Agent)])
def test_households_that_are_not_compiled_get_their_pensions_too(kind):
    life = SHORT | {"LivPrb": [*SHORT["LivPrb"][:-1], 1e-12], "T_age": 6}
    ours, theirs = (make_market(life, x, 0.3, **EVERYTHING) for x in (Agent, kind))
    assert pytest.approx(ours.solve().K, rel=2e-4) == theirs.solve().K
    assert_balances(theirs.equilibrium, theirs, 1.0)


@pytest.mark.parametrize("kind", [Agent, IndShockConsumerType])
def test_the_agent_is_left_with_its_pension_and_never_gets_it_twice(kind):
    market = make_market(SHORT, kind, 0.3, **EVERYTHING)
    found, agent = market.solve(), market.agents[0]
    assert_agrees(found.steady_state, simulate_means(agent, burn_in=20, periods=30))
    market.agents = [agent := pickle.loads(pickle.dumps(agent)) if kind is Agent else agent]
    assert pytest.approx(found.K, rel=1e-9) == market.solve().K
    again, fresh = (pin.AiyagariMarket([x], DeprRte=0.3).solve() for x in (agent, kind(**SHORT)))
    assert pytest.approx(fresh.K, rel=1e-9) == again.K


def test_a_pension_that_starts_when_harks_life_cycle_ends_pay():
    life = init_lifecycle | {"aGridTolerance": 1e-2}
    late = make_market(life, PensionRte=1.0).solve()
    found = make_market(life | {"T_retire": 40}, PensionRte=1.0).solve()
    by_age = found.steady_state.calc_profile("age")
    incomes = by_age["population"] * by_age["P"]
    assert found.LbrTaxRte == pytest.approx(incomes[41:].sum() / incomes[:41].sum(), rel=1e-6)
    assert late.LbrTaxRte == pytest.approx(found.LbrTaxRte)


def test_a_later_retirement_is_a_second_market_as_the_refusal_advises():
    life = SHORT | {"PermGroFac": [1.0] * 6}
    market = make_market(life, DeprRte=0.3, PensionRte=0.3)
    with pytest.raises(pin.InvalidInputError, match="second market.*initial="):
        market.calc_transition(permanent={"T_retire": 1})
    later = make_market(life | {"T_retire": life["T_retire"] + 1}, DeprRte=0.3, PensionRte=0.3)
    path = later.calc_transition(initial=(old := market.solve()), T=30)
    assert path.series.loc[0, ["K", "L"]].tolist() == pytest.approx([old.K, path.after.L])
    gain = old.steady_state.calc_consumption_equivalent(path.after.steady_state, "birth")
    assert path.calc_welfare_by_cohort().loc[25] == pytest.approx(gain, abs=1e-4)


def test_shocks_that_are_written_or_edited_by_hand_get_one_pension():
    def make(dstns):
        life = {
            x: y
            for x, y in SHORT.items()
            if "ShkCount" not in x and "Std" not in x and "Unemp" not in x
        }
        life |= {"IncShkDstn": dstns, "constructors": {"IncShkDstn": None}}
        return make_market(life, DeprRte=0.3, PensionRte=0.3)

    own, riskier = (list(Agent(**SHORT | {"UnempPrb": x}).IncShkDstn) for x in (0.05, 0.2))
    market, expected = make(own), make([riskier[0], *own[1:]]).solve().R
    first, agent = market.solve().R, market.agents[0]
    assert make(deepcopy(agent.IncShkDstn)).solve().R == pytest.approx(first) == market.solve().R
    agent.IncShkDstn[0] = riskier[0]
    agent.update()
    assert market.solve().R == pytest.approx(expected) != first


def test_the_oldest_do_not_borrow_against_a_pension_that_they_never_receive():
    found = make_market(SHORT | {"BoroCnstArt": None}, DeprRte=0.3, PensionRte=0.4).solve()
    mended = make_market(SHORT | {"BoroCnstArt": [None] * 5 + [0]}, DeprRte=0.3, PensionRte=0.4)
    assert pytest.approx(found.K) == mended.solve().K
    assert found.leakage == pytest.approx(0.0, abs=1e-9)


def test_the_agents_own_tools_keep_the_pension_and_notice_changes():
    market = make_market(SHORT, DeprRte=0.3, PensionRte=0.3)
    found, agent = market.solve(), market.agents[0]
    assert agent.calc_steady_state().A == found.steady_state.A
    riskier = agent.calc_path({"TranShkStd": [0.0, 1e-3]}, 3)["A"]
    assert 0.0 < riskier[0] - found.steady_state.A < 1e-3
    people = pin.PINPopulation([agent]).spread("UnempPrb", 0.05, 0.0, 1)
    assert pytest.approx(found.steady_state.A, rel=1e-4) == people.calc_steady_state().A
    agent.UnempPrb = 0.1
    riskier = pin.PINPopulation([agent]).spread("UnempPrb", 0.1, 0.0, 1).calc_steady_state()
    assert found.steady_state.A < agent.calc_steady_state().A == pytest.approx(riskier.A, rel=1e-4)
    assert pytest.approx(found.steady_state.L) == agent.calc_steady_state().L


def test_simulated_households_hold_the_same_capital():
    market = make_market(SHORT | {"AgentCount": 5000}, DeprRte=0.3, **EVERYTHING)
    exact, market.act_T = market.solve().K, 60
    market.make_history()
    assert np.mean(market.history["Know"]) == pytest.approx(exact, rel=0.02)
    market.assign_parameters(method="simulation", T_sim=60)
    assert abs(market.solve().K - exact) < 4.0 * market.equilibrium.K_se < 0.02 * exact


def test_a_changed_government_is_noticed():
    market = make_market(YOUTH, GovToY=0.2)
    market.solve()
    market.government.BondsToY = 1.0
    assert market.make_household_block("R", 3).steady_state["R"] == pytest.approx(1.0502453)


@pytest.mark.parametrize(
    ("life", "government", "error", "text"),
    [
        (YOUTH, {"GovToY": 0.2, "BondsToY": 8.0}, pin.NoEquilibriumError, r"No tax can pay.*now 8"),
        (SHORT, {"BondsToY": 2.0, "PensionRte": 0.3}, pin.NoEquilibriumError, "No tax.*BondsToY"),
        (YOUTH, {"GovToY": 0.8}, pin.NoEquilibriumError, "tax rate of 125%.*LbrTaxRte.*GovToY"),
        (SHORT, {"PensionRte": 3.0}, pin.NoEquilibriumError, "LbrTaxRte.*Lower PensionRte"),
        (YOUTH, {"PensionRte": 0.4}, pin.InvalidInputError, "PensionRte.*nobody is retired"),
        (SHORT | {"T_retire": 5}, {"PensionRte": 0.4}, pin.InvalidInputError, "T_retire"),
    ],
)
def test_what_cannot_be_paid_for_is_refused_by_name(life, government, error, text):
    market = make_market(life, **government)
    before = snapshot(market.agents[0])
    with pytest.raises(error, match=text):
        market.solve()
    assert snapshot(market.agents[0]) == before and market.equilibrium is None


@pytest.mark.parametrize(
    ("parameters", "text"),
    [
        ({"CapTaxRte": 1.0}, "CapTaxRte is 1, a tax of 100% or more"),
        ({"GovToY": -0.1}, "GovToY must be finite and not negative"),
        ({"PensionRte": np.nan}, "PensionRte"),
        ({"BondsToY": [1, 2]}, "BondsToY must be one number"),
        ({"PensionRate": 0.4}, "Did you mean 'PensionRte'"),
        ({"LbrTaxRte": 0.3}, "the market finds"),
    ],
)
def test_bad_parameters_are_refused_by_name(parameters, text):
    with pytest.raises(pin.InvalidInputError, match=text):
        Government(**parameters)
    with pytest.raises(pin.InvalidInputError, match=text):
        setattr(Government(), *parameters.popitem())


def test_pensions_are_refused_for_those_who_choose_their_earnings():
    life = {x: SHORT[x] for x in SHORT if x != "BoroCnstArt"} | {"T_age": 6, "WageRte": [1.0] * 6}
    market = make_market(
        life | {"LivPrb": [0.9] * 6}, pin.PINLaborIntMargConsumerType, PensionRte=0.3
    )
    with np.errstate(all="ignore"), pytest.raises(pin.UnsupportedModelError, match="own earnings"):
        market.solve()
