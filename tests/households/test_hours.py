"""The household that chooses its hours, at given prices."""

import pickle
from copy import deepcopy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hark_pin as pin
from hark_pin.households.declared.fixed_point import DeclaredProblem
from tests.helpers.hours import CHAIN, LIFE, NEWBORNS, SMALL, WORKER, make_hank, make_ssj_block
from tests.helpers.own_models import with_own_solver, with_own_steps
from tests.helpers.truths import assert_agrees, simulate_means, solved

Worker = pin.PINHoursConsumerType
AGED = LIFE | {"LbrDisutil": [1.0, 0.8, 1.3, 2.0, np.inf], "Transfer": [0.0, -0.1, 0.0, 0.2, 0.6]}
MODELS = {
    "debt": SMALL | {"BoroCnstArt": -0.5, "wage": 1.7, "CRRA": 3.0, "Frisch": 1.0},
    "no benefit": SMALL | {"IncUnemp": 0.0, "CRRA": 1.0, "PermGroFac": [1.03]},
    "ages": AGED | NEWBORNS,
    "chain": CHAIN | {"LbrDisutil": np.array([0.7, 1.5]), "T_age": 12},
}


def live_in_levels(agent, households=60_000, ages=None):
    """One cohort, in levels, by its cFunc and a search for the hours that meet their condition.

    For each age it gives the share alive, and arrays of p, theta, hours, consumption and assets.
    """
    rng, alive = np.random.default_rng(0), 1.0
    income, assets = np.ones(households), np.zeros(households)
    for age in range(ages or agent.T_cycle):
        period, move = age % agent.T_cycle, max(age - 1, 0) % agent.T_cycle
        dstn = agent.IncShkDstn[move]
        evenly = (rng.permutation(households) + 0.5) / households
        psi, theta = dstn.atoms[:, dstn.pmv.cumsum().searchsorted(evenly)]
        income = income * agent.PermGroFac[move] * psi
        cost, transfer = (np.resize(x, age + 1)[age] for x in (agent.LbrDisutil, agent.Transfer))
        unearned = agent.Rfree[move] * assets + transfer * income * theta
        pay, low, high = agent.wage * income * theta, np.zeros(households), np.full(households, 8.0)
        for _ in range(30):
            hours = (low + high) / 2.0
            cash = np.maximum(unearned + pay * hours, 1e-9)
            cons = income * agent.solution[period].cFunc(cash / income)
            pain = cost * income ** (1.0 - agent.CRRA) * hours ** (1.0 / agent.Frisch)
            is_too_long = pain > pay * cons**-agent.CRRA
            low, high = np.where(is_too_long, low, hours), np.where(is_too_long, hours, high)
        assets = cash - cons
        yield alive, income, theta, hours, cons, assets
        alive *= agent.LivPrb[period]


@pytest.mark.parametrize(
    ("draws", "expected"),
    [
        (True, [0.689596, 1.007530, 1.001048, 0.988587]),
        (False, [0.683757, 1.007457, 1.001029, 0.988693]),
    ],
)
def test_with_shocks_and_deaths_it_is_a_plain_solvers_limit(draws, expected):
    steady = solved(Worker, **WORKER | {"NewbornTransShk": draws}).calc_steady_state()
    assert [steady.A, steady.C, steady.L, steady.calc_mean("Lbr", 1)] == pytest.approx(
        expected, rel=3e-5
    )


@pytest.mark.parametrize(
    ("transfer", "levels", "slopes"),
    [
        (1 / 6 - 0.028, [5.56887, 0.999996, 1.000182], [-0.21156, 0.11886, 0.47554]),
        (0.0, [5.11990, 0.925696, 1.080116], [-0.19432, 0.12308, 0.50083]),
    ],
)
def test_it_gives_sequence_jacobians_figures(transfer, levels, slopes):
    """They are those of its hh_labor on 8,000 and 16,000 points."""
    (agent := make_hank(Transfer=transfer)).solve()
    steady = agent.calc_steady_state()
    assert pytest.approx(levels, rel=5e-5) == [steady.A, steady.C, steady.L]
    C, L = agent.calc_jacobian(["Rfree", "wage"], 30, outputs=("C", "L"))
    assert [C["Rfree"][0, 10], C["wage"][0, 0], L["wage"][0, 0]] == pytest.approx(slopes, rel=5e-4)


@pytest.mark.slow
def test_whole_jacobians_are_sequence_jacobians():
    block, calibration = make_ssj_block(agent := make_hank(Transfer=0.1), 2000)
    steady = block.steady_state(calibration, backward_tol=1e-11, forward_tol=1e-13)
    names = {"Rfree": "r", "wage": "w", "Transfer": "transfer"}
    theirs = block.jacobian(
        steady, list(names.values()), ["C", "A", "NE"], T=100, h=1e-5, twosided=True
    )
    ours = agent.make_household_block(list(names), 100, names | {"L": "NE"})
    for output in ("C", "A", "NE"):
        assert ours.steady_state[output] == pytest.approx(steady[output], rel=1e-4)
        for shock in names.values():
            expected = theirs[output][shock]
            assert (
                np.abs(ours.jacobian[output][shock] - expected).max() < 1e-3 * abs(expected).max()
            )


@pytest.mark.parametrize("crra", [1.0, 2.5])
def test_a_life_agrees_with_a_simulation_in_levels(crra):
    agent = solved(Worker, **MODELS["ages"], CRRA=crra, wage=1.3)
    steady, sums, value, flow, heads = agent.calc_steady_state(), 0.0, 0.0, 0.0, 0.0
    for age, (alive, income, theta, hours, cons, assets) in enumerate(live_in_levels(agent)):
        sums += alive * np.array([income, assets, cons, income * theta * hours]).mean(axis=1)
        cost = min(agent.LbrDisutil[age], 1e9) * income ** (1.0 - crra) * hours**3 / 3.0
        utility = (np.log(cons) if crra == 1.0 else cons ** (1.0 - crra) / (1.0 - crra)) - cost
        value += agent.DiscFac**age * alive * utility.mean()
        flow, heads = flow + alive * utility.mean(), heads + alive
    assert pytest.approx(sums[1:] / sums[0], rel=3e-3) == [steady.A, steady.C, steady.L]
    assert steady.calc_newborn_value() == pytest.approx(value, rel=3e-3, abs=3e-3)
    assert steady.calc_welfare() == pytest.approx(flow / heads, rel=3e-3, abs=1e-3)
    oldest = steady.select(age=4).calc_quantiles([0.25, 0.75], "cLvl")
    assert oldest == pytest.approx(np.quantile(cons, [0.25, 0.75]), rel=0.02)


def test_a_life_with_no_last_age_has_the_value_of_a_long_one():
    values = [
        solved(Worker, **SMALL, T_age=age).calc_steady_state().calc_newborn_value()
        for age in (None, 150)
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-5)


@pytest.mark.parametrize("flag", [False, True])
def test_harks_loop_agrees_with_the_steady_state(flag):
    agent = solved(Worker, **MODELS["debt"], neutral_measure=flag)
    steady = agent.calc_steady_state()
    assert_agrees(steady, simulate_means(agent, 3000, 40, 100), "AC", worst=0.2)
    theta, found = agent.shocks["TranShk"], agent.controls
    assert 0.786 * found["Lbr"] == pytest.approx(1.7 * theta * found["cNrm"] ** -3.0)
    spent = found["cNrm"] + agent.state_now["aNrm"]
    assert spent == pytest.approx(agent.state_now["bNrm"] + 1.7 * found["LbrEff"])
    assert steady.calc_mpc(power=int(flag)) == pytest.approx(agent.MPCnow.mean(), rel=0.05)


@pytest.mark.parametrize("parameters", [SMALL | {"BoroCnstArt": -0.2}, LIFE, CHAIN])
def test_a_vanishing_frisch_gives_the_standard_household(parameters):
    kind = pin.PINMarkovConsumerType if "Mrkv_p11" in parameters else pin.PINIndShockConsumerType
    agents = solved(Worker, **parameters, Frisch=1e-7), solved(kind, **parameters)
    ours, plain = (
        [x.A, x.C, x.L, x.calc_mpc(), x.calc_newborn_value(), x.calc_variance("aNrm")]
        for x in (agent.calc_steady_state() for agent in agents)
    )
    assert ours == pytest.approx(plain, rel=1e-3)
    ours, plain = (np.array(x.calc_jacobian("wage", 6)) for x in agents)
    assert ours == pytest.approx(plain, abs=1e-4)


@given(
    st.floats(0.3, 10.0),
    st.floats(0.05, 3.0),
    st.floats(0.1, 10.0),
    st.floats(0.0, 0.6),
    st.booleans(),
)
def test_a_wage_only_rescales_a_household_with_no_other_amounts(
    crra, frisch, wage, benefit, is_life
):
    parameters = (LIFE if is_life else SMALL) | {"kLogInitMean": -np.inf, "aGridTolerance": 1e-5}
    parameters |= {"CRRA": crra, "Frisch": frisch, "IncUnemp": round(benefit, 1)}
    one, other = (solved(Worker, **parameters, wage=x).calc_steady_state() for x in (1.0, wage))
    hours = wage ** (frisch * (1.0 - crra) / (1.0 + crra * frisch))
    assert pytest.approx(hours * one.L, rel=1e-4) == other.L
    assert pytest.approx(wage * hours * one.A, rel=1e-4, abs=1e-5 * wage * hours) == other.A


@pytest.mark.parametrize("name", MODELS)
def test_quick_jacobians_are_the_differences_of_the_steps(name, monkeypatch):
    # The two are equal only as the grid grows fine.
    agent = Worker(**MODELS[name], aGridCount=160, aGridTolerance=0.1)
    shocks, outputs = (
        ["Rfree", "wage", "LivPrb", "Frisch", "LbrDisutil"],
        ["L", "P", "C", "Lbr", "A"],
    )
    quick = agent.calc_jacobian(shocks, 5, outputs=outputs)
    monkeypatch.setattr(DeclaredProblem, "differentiate", lambda *_: None)
    for found, expected in zip(quick, agent.calc_jacobian(shocks, 5, outputs=outputs)):
        for shock in shocks:
            assert found[shock] == pytest.approx(expected[shock], abs=2e-5)


@pytest.mark.parametrize(("name", "shock"), [("debt", "BoroCnstArt"), ("chain", ("wage", 1))])
def test_a_small_path_is_the_jacobians(name, shock):
    agent, path = Worker(**MODELS[name]), 1e-4 * 0.5 ** np.arange(4)
    change = agent.calc_path({shock: path}, 4) - agent.calc_path({}, 4)
    for output, jacobian in zip("CAL", agent.calc_jacobian(shock, 4, outputs=list("CAL"))):
        assert change[output].to_numpy() == pytest.approx(jacobian @ path, abs=2e-7)


def test_a_large_path_meets_the_budget():
    agent, rise = (
        solved(Worker, **MODELS["debt"] | {"kLogInitMean": -np.inf}),
        [0.5, -0.4, 0.2, 0.0],
    )
    path = agent.calc_path({"wage": rise}, 4)
    brought = 0.9 * 1.03 * np.append(agent.calc_steady_state().A, path["A"][:-1])
    earned = (1.7 + np.array(rise)) * path["L"]
    assert (path["C"] + path["A"] - earned).to_numpy() == pytest.approx(brought, abs=1e-4)


def test_part_of_a_cheque_is_taken_as_leisure():
    agent = solved(Worker, **SMALL | {"TranShkStd": [0.0], "UnempPrb": 0.0})
    cheque = agent.calc_transfer_response(lambda income: 0.3 * income, 4)
    change = agent.calc_path({"Transfer": [0.3]}, 4) - agent.calc_path({}, 4)
    steady = agent.calc_steady_state()
    assert cheque["C"].to_numpy() == pytest.approx(steady.P * change["C"].to_numpy(), abs=1e-4)
    assert cheque["C"][0] + cheque["A"][0] < 0.9 * cheque["cost"][0]
    tiny = agent.calc_transfer_response(lambda income: 1e-5 * income, 1)["iMPC"][0]
    assert tiny == pytest.approx(steady.calc_mpc(power=1), rel=2e-3)


@pytest.mark.parametrize("derive", [with_own_steps, with_own_solver])
@pytest.mark.parametrize("parameters", [SMALL, pytest.param(CHAIN, marks=pytest.mark.slow)])
def test_a_subclass_keeps_its_hours(derive, parameters):
    if derive is with_own_steps:
        kind = type("Stepping", (Worker,), {})
        kind.get_poststates = lambda self: super(kind, self).get_poststates()
    else:
        kind = derive(Worker)
    parameters = parameters | {"wage": 1.3}
    parameters |= {"Rfree": [np.full(2, 1.02)]} if "Mrkv_p11" in parameters else {}
    ours, plain = solved(kind, **parameters), solved(Worker, **parameters)
    assert pytest.approx(plain.calc_steady_state().L, rel=1e-4) == ours.calc_steady_state().L
    found, expected = (
        np.array(x.calc_jacobian("wage", 3, outputs=["C", "L"])) for x in (ours, plain)
    )
    assert found == pytest.approx(expected, abs=3e-3)
    with pytest.raises(pin.UnsupportedModelError, match="chooses its hours"):
        pin.AiyagariMarket([ours], annuities=False).solve()


@pytest.mark.parametrize("parameters", [SMALL, CHAIN])
def test_it_can_be_stored_and_copied(parameters):
    agent = solved(Worker, **parameters)
    for twin in (pickle.loads(pickle.dumps(agent)), deepcopy(agent)):
        assert type(twin) is type(agent)
        assert pytest.approx(agent.calc_steady_state().L) == twin.calc_steady_state().L
    agent.LbrDisutil = 2.0
    with pytest.raises(pin.NotSolvedError, match="changed"):
        agent.calc_steady_state(use_solution=True)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"Frisch": 0.0}, "Frisch"),
        ({"Frisch": -1.0}, "Frisch"),
        ({"Frisch": np.nan}, "Frisch"),
        ({"LbrDisutil": 0.0}, "LbrDisutil"),
        ({"LbrDisutil": [-np.inf]}, "LbrDisutil"),
        ({"LbrDisutil": [1.0, 2.0]}, "LbrDisutil has shape"),
        ({"wage": -1.0}, "wage"),
        ({"wage": 0.0}, "no income in any state"),
        ({"wage": 0.0, "Transfer": -1.0}, "no income in any state"),
        ({"LbrDisutil": np.inf}, "finite LbrDisutil"),
        (LIFE | {"LbrDisutil": [np.inf, 1.0, 1.0, 1.0, 1.0]}, "LbrDisutil is infinite"),
        ({"IncUnemp": 0.0, "NewbornTransShk": True}, "no income and no means.*IncUnemp"),
        ({"BoroCnstArt": None}, "BoroCnstArt"),
        (LIFE | {"BoroCnstArt": None}, "BoroCnstArt"),
    ],
)
def test_bad_input_is_refused_by_name(changes, cause):
    with pytest.raises(pin.InvalidInputError, match=cause):
        solved(Worker, **SMALL | changes)


def test_a_slip_in_case_is_the_first_suggestion():
    with pytest.warns(pin.HarkPinWarning, match="did you mean wage"):
        Worker(**SMALL, Wage=2.0)


@pytest.mark.parametrize(("crra", "count"), [(0.7, 100), (3.8, 100), (3.8, 900)])
def test_a_last_survival_of_almost_nothing_is_none_though_some_earn_nothing(crra, count):
    def find_assets(last):
        life = LIFE | {"LivPrb": [0.9] * 4 + [last], "T_retire": 0, "T_age": 5, "IncUnemp": 0.0}
        life |= {"CRRA": crra, "aGridCount": count, "aGridTolerance": 0.01}
        return Worker(**life).calc_steady_state().A

    assert find_assets(1e-30) == pytest.approx(find_assets(0.0), rel=2e-4)


def test_hours_that_overflow_blame_frisch():
    with pytest.raises(pin.ConvergenceError, match="Lower Frisch to 20"):
        solved(Worker, **SMALL, Frisch=1000.0)
    assert solved(Worker, **SMALL, Frisch=20.0).calc_steady_state().euler_error < 1e-4


def test_pay_of_zero_has_no_jacobian_but_an_infinite_cost_of_work_has():
    pension = LIFE | {"Transfer": [0.0] * 4 + [0.5]}
    with pytest.raises(pin.UnsupportedModelError, match=r"LbrDisutil=np\.inf"):
        Worker(**pension, wage=[1.0] * 4 + [0.0]).calc_jacobian("wage", 3)
    agent = Worker(**pension, LbrDisutil=[1.0] * 4 + [np.inf])
    assert 0.0 < agent.calc_jacobian("wage", 3, outputs="L")[0][0, 0] < agent.Frisch


def test_the_terminal_period_has_the_hours_of_one_who_saves_nothing():
    rule = solved(Worker, **LIFE, CRRA=1.0, Frisch=1.0, LbrDisutil=4.0).solution[-1].LbrFunc
    assert rule([0.0, 30.0], 1.0) == pytest.approx([0.5, (np.sqrt(901.0) - 30.0) / 2.0])
    assert rule([], []).size == 0
    with pytest.raises(pin.InvalidInputError, match="TranShk"):
        rule(1.0, np.nan)


def test_a_population_adds_up_labour_and_not_earnings_if_some_choose_hours():
    people = pin.PINPopulation([Worker(**SMALL), pin.PINIndShockConsumerType(**SMALL)])
    incomes = people.calc_steady_state().calc_profile("type").eval("population * P")
    share, worker = incomes[0] / incomes.sum(), people[0]
    mixed, alone = (x.calc_jacobian("wage", 3, outputs="L")[0] for x in (people, worker))
    assert mixed == pytest.approx(share * alone, abs=1e-6)
    mixed, alone = (x.calc_path({"wage": [0.1]}, 2)["L"] for x in (people, worker))
    assert mixed.diff()[1] == pytest.approx(share * alone.diff()[1])
    people.solve(compiled=True)
    with pytest.raises(pin.InvalidInputError, match="select"):
        people.calc_steady_state().calc_mean("Lbr")


def test_what_takes_income_as_given_is_refused():
    agent = solved(Worker, **SMALL)
    for tool in (
        agent.simulate_aggregates,
        agent.symulate,
        agent.make_euler_error_func,
        lambda: agent.calc_transfer_response(0.1, date=2),
        pin.AiyagariMarket([agent], method="simulation").solve,
        pin.AiyagariMarket([agent], neutral_measure=False).solve,
        pin.AiyagariMarket([agent]).make_history,
        lambda: pin.KrusellSmithMarket([agent]).solve(),
        lambda: solved(Worker, **SMALL, vFuncBool=True),
    ):
        with pytest.raises(pin.UnsupportedModelError, match="hours"):
            tool()
