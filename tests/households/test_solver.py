import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsIndShockModel import ConsumerSolution, solve_one_period_ConsIndShock

import hark_pin as pin
from hark_pin.hark_io.read.household import read_household
from hark_pin.households.demography import calc_cycle_radius
from hark_pin.households.limits import calc_top_mpcs
from tests.helpers.truths import (
    LIFE,
    RISKY,
    SEASONS,
    STATES,
    make_shocks,
    plain_consumption,
    snapshot,
    solved,
)

CASH = np.array([0.3, 0.9, 1.3, 2.0, 5.0, 20.0])


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"CRRA": 0.5},
        {"CRRA": 1.0},
        {"CRRA": 4.5},
        {"CRRA": 25.0, "PermShkStd": [0.02]},
        {"IncUnemp": 0.0},
        {"BoroCnstArt": -1.0},
        {"Rfree": [0.9], "DiscFac": 0.95},
    ],
    ids=str,
)
def test_it_agrees_with_a_plain_solver(parameters):
    agent = solved(PermShkCount=3, TranShkCount=3, **parameters)
    plain = plain_consumption(agent, limit=agent.BoroCnstArt)
    assert isinstance(agent.solution[0], ConsumerSolution)
    assert agent.solution[0].cFunc(CASH) == pytest.approx(plain(CASH), rel=4e-4)


def test_without_risk_it_gives_the_closed_form():
    riskless = {"PermShkStd": [0.0], "TranShkStd": [0.0], "UnempPrb": 0.0, "BoroCnstArt": None}
    solution = solved(**riskless).solution[0]
    mpc, human_wealth = 1 - (0.96 * 0.98 * 1.03) ** 0.5 / 1.03, 1.01 / 0.02
    assert (solution.MPCmin, solution.hNrm, solution.mNrmMin) == pytest.approx(
        (mpc, human_wealth, -human_wealth)
    )
    assert solution.cFunc(CASH) == pytest.approx(mpc * (CASH + human_wealth))


@pytest.mark.parametrize(
    ("kind", "parameters"),
    [
        (pin.PINIndShockConsumerType, {"BoroCnstArt": None}),
        (pin.PINIndShockConsumerType, LIFE | {"BoroCnstArt": None}),
        (pin.PINIndShockConsumerType, SEASONS),
        (pin.PINIndShockConsumerType, SEASONS | {"cycles": 2}),
        (pin.PINKinkedRconsumerType, {}),
    ],
)
def test_it_agrees_with_hark_on_a_fine_grid_in_every_period(kind, parameters):
    ours = solved(kind, vFuncBool=True, **parameters).solution
    if parameters.get("cycles", 0) != 1:  # HARK solves period t of a cycle with the entries t + 1.
        parameters = {x: y[-1:] + y[:-1] if type(y) is list else y for x, y in parameters.items()}
    theirs = solved(
        kind, False, vFuncBool=True, aXtraCount=600, aXtraMax=500, **parameters
    ).solution
    assert len(ours) == len(theirs)
    for mine, hark in zip(ours, theirs):
        assert mine.cFunc(CASH) == pytest.approx(hark.cFunc(CASH), rel=1e-3)
        assert mine.vFunc(CASH) == pytest.approx(hark.vFunc(CASH), rel=1e-3)
        assert mine.mNrmMin == pytest.approx(hark.mNrmMin, abs=1e-5)
        assert mine.MPCmin == pytest.approx(hark.MPCmin, rel=0.01)


def test_markov_states_agree_with_hark():
    ours = solved(pin.PINMarkovConsumerType, **STATES).solution[0]
    theirs = solved(
        pin.PINMarkovConsumerType, False, aXtraCount=600, aXtraMax=500, **STATES
    ).solution[0]
    for mine, hark in zip(ours.cFunc, theirs.cFunc):
        assert mine(CASH) == pytest.approx(hark(CASH), rel=1e-3)


@pytest.mark.parametrize("survival", [1.0, 0.97])
def test_many_states_are_solved_by_iteration_to_the_same_answer(monkeypatch, survival):
    parameters = pin.make_ar1_parameters(0.9, 0.3, 3, DiscFac=0.94, aGridCount=150, LivPrb=survival)
    direct = solved(pin.PINMarkovConsumerType, **parameters).calc_steady_state()
    monkeypatch.setattr("hark_pin.numerics.linear_systems._estimate_iteration", lambda _: 0.0)
    assert (
        pytest.approx(direct.A, rel=1e-7)
        == solved(pin.PINMarkovConsumerType, **parameters).calc_steady_state().A
    )


def test_a_finite_horizon_from_the_infinite_solution_repeats_it():
    forever, finite = solved(), pin.PINIndShockConsumerType(cycles=3)
    finite.solve(compiled=True, from_solution=forever.solution[0])
    assert finite.solution[0].cFunc(CASH) == pytest.approx(
        forever.solution[0].cFunc(CASH), rel=3e-4
    )


def solve_impatiently(
    solution_next, IncShkDstn, LivPrb, DiscFac, CRRA, Rfree, PermGroFac, aXtraGrid
):
    arguments = (IncShkDstn, LivPrb, 0.97 * DiscFac, CRRA, Rfree, PermGroFac, 0.0, aXtraGrid)
    return solve_one_period_ConsIndShock(solution_next, *arguments, False, False)


class Impatient(pin.PINIndShockConsumerType):
    default_ = pin.PINIndShockConsumerType.default_ | {"solver": solve_impatiently}


def test_a_subclass_keeps_its_own_solver_also_in_a_market():
    shared = {
        "cycles": 0,
        "aXtraMax": 5000,
        "aXtraCount": 150,
        "PermGroFac": [1.0],
        "LivPrb": [0.9],
    }
    own, plain = solved(Impatient, **shared), solved(DiscFac=0.97 * 0.96, **shared)
    assert own.solution[0].cFunc(CASH) == pytest.approx(plain.solution[0].cFunc(CASH), rel=2e-3)
    assert own.calc_steady_state().euler_error is None
    assert (
        pytest.approx(pin.AiyagariMarket([plain]).solve().K, rel=2e-3)
        == pin.AiyagariMarket([own]).solve().K
    )
    assert pytest.approx(plain.calc_steady_state().A, rel=3e-4) == own.calc_steady_state(True).A


BAD = [
    ({"DiscFac": np.nan}, pin.InvalidInputError, "DiscFac.*nan"),
    ({"DiscFac": -0.5}, pin.InvalidInputError, "DiscFac.*-0.5"),
    ({"DiscFac": [0.96, 0.9]}, pin.InvalidInputError, "DiscFac must be one number"),
    ({"CRRA": -1.0}, pin.InvalidInputError, "CRRA"),
    ({"Rfree": [np.nan]}, pin.InvalidInputError, "Rfree"),
    ({"Rfree": 1.03}, pin.InvalidInputError, "Rfree must be a list"),
    ({"LivPrb": [1.2]}, pin.InvalidInputError, "LivPrb.*1.2"),
    ({"PermGroFac": []}, pin.InvalidInputError, "PermGroFac has no entry"),
    ({"aGridCount": 3}, pin.InvalidInputError, "aGridCount"),
    (
        {"IncShkDstn": [make_shocks([0.9, 1.1], [1, 1], [0.5, 0.4])]},
        pin.InvalidInputError,
        r"\[0\] sum to 0.9",
    ),
    (
        {"IncShkDstn": [make_shocks([0.0, 2.0], [1, 1], [0.5, 0.5])]},
        pin.InvalidInputError,
        "psi.*positive",
    ),
]


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(("changes", "error", "cause"), BAD, ids=[x[2] for x in BAD])
def test_bad_parameters_raise_and_leave_the_agent_alone(changes, error, cause, compiled):
    agent = solved()
    vars(agent).update(changes)
    before = snapshot(agent)
    with pytest.raises(error, match=cause):
        agent.solve(compiled=compiled)
    assert snapshot(agent) == before


@pytest.mark.parametrize(
    "changes",
    [
        {"PermShkStd": [-0.1]},
        {"TranShkStd": [np.nan]},
        {"UnempPrb": 1.5},
        {"UnempPrb": 0.5, "IncUnemp": 3.0},
        {"PermShkStd": 0.1},
        {"PermShkCount": 0},
        {"aXtraMax": np.nan},
        {"neutral_measure": "yes"},
    ],
    ids=str,
)
def test_bad_inputs_of_constructors_raise_at_once(changes):
    with pytest.raises(pin.InvalidInputError, match=next(iter(changes))):
        pin.PINIndShockConsumerType(**changes)


def test_problems_with_no_solution_or_no_room_are_named():
    with pytest.raises(pin.NoSolutionError, match="return patience"):
        solved(DiscFac=1.2)
    with pytest.raises(pin.NoSolutionError, match="no finite borrowing limit"):
        solved(BoroCnstArt=None, PermShkStd=[0.0], PermGroFac=[1.05])
    with pytest.raises(pin.TooLargeError, match="aGridCount"):
        solved(aGridCount=10**10)


def test_harks_loop_may_not_stop_at_its_cap_in_silence():
    small = {
        "PermShkStd": [0.0],
        "TranShkCount": 2,
        "aXtraCount": 6,
        "PermGroFac": [1.0],
        "LivPrb": [1.0],
    }
    agent = pin.PINIndShockConsumerType(
        cycles=0, DiscFac=0.9995, Rfree=[1.0005], tolerance=1e-12, **small
    )
    with pytest.raises(pin.ConvergenceError, match="5000 cycles with a distance"):
        agent.solve()
    assert not hasattr(agent, "solution")


def test_a_zero_interest_rate_gives_infinite_human_wealth():
    flat = {"Rfree": [np.ones(2)], "PermGroFac": [np.ones(2)], "PermShkCount": 3, "TranShkCount": 2}
    assert np.isinf(
        solved(pin.PINMarkovConsumerType, Mrkv_p22=[0.95], **flat).solution[0].hNrm
    ).all()


def test_log_utility_has_a_value_function_only_in_the_compiled_solver():
    with pytest.raises(pin.UnsupportedModelError, match="compiled=True"):
        solved(compiled=False, CRRA=1.0, vFuncBool=True)
    agent = solved(CRRA=1.0, vFuncBool=True)
    solution, dstn = agent.solution[0], agent.IncShkDstn[0]
    ahead = (
        1.03 * (CASH - solution.cFunc(CASH)) / (1.01 * dstn.atoms[0][:, None])
        + dstn.atoms[1][:, None]
    )
    bellman = np.log(solution.cFunc(CASH)) + 0.96 * 0.98 * dstn.pmv @ solution.vFunc(ahead)
    # Growth in log income is enjoyed in every later period.
    bellman += 0.96 * 0.98 / (1 - 0.96 * 0.98) * dstn.pmv @ np.log(1.01 * dstn.atoms[0])
    assert solution.vFunc(CASH) == pytest.approx(bellman, abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "parameters"),
    [(pin.PINIndShockConsumerType, LIFE), (pin.PINMarkovConsumerType, STATES)],
)
def test_the_log_value_function_ranks_incomes_as_a_crra_next_to_one_does(kind, parameters):
    def calc_value(crra):
        function = solved(kind, CRRA=crra, vFuncBool=True, **parameters).solution[0].vFunc
        return np.array([f(CASH) for f in np.ravel(function)])

    # The constant 1 / (1 - CRRA) cancels between the two sides.
    assert calc_value(1.0) == pytest.approx((calc_value(0.999) + calc_value(1.001)) / 2, abs=2e-3)


def test_the_growth_of_a_cycle_is_the_root_of_its_products_largest_eigenvalue():
    matrices = list(np.random.default_rng(0).uniform(0.0, 0.6, (3, 4, 4)))
    largest = np.abs(np.linalg.eigvals(np.linalg.multi_dot(matrices))).max()
    assert calc_cycle_radius(matrices) == pytest.approx(largest ** (1 / 3))


def test_the_rich_who_hold_a_risky_asset_consume_mertons_share():
    agent = solved(pin.PINRiskyAssetConsumerType, **RISKY, CRRA=3.0)
    returns, household = agent.RiskyDstn, read_household(agent)
    patience = agent.DiscFac * agent.LivPrb[0] * returns.pmv @ returns.atoms[0] ** -2.0
    assert calc_top_mpcs(household).item() == pytest.approx(1.0 - patience ** (1 / 3))


def test_a_parameter_that_a_user_s_check_corrects_is_the_one_that_is_solved_for():
    class Capped(pin.PINIndShockConsumerType):
        def check_restrictions(self):
            self.DiscFac = min(self.DiscFac, 0.9)

    capped, plain = solved(Capped, DiscFac=0.96), solved(DiscFac=0.9)
    assert capped.solution[0].cFunc(CASH) == pytest.approx(plain.solution[0].cFunc(CASH))


def test_marginal_value_keeps_its_own_consumption_function_as_in_hark():
    solution = solved().solution[0]
    marginal = solution.cFunc(CASH) ** -2.0
    solution.cFunc.y_list *= 0.9
    solution.cFunc.x_list += 0.1
    assert solution.vPfunc(CASH) == pytest.approx(marginal)
