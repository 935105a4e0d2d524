"""Jacobians, paths and transfers from an agent's own solver and its own steps."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest

import hark_pin as pin
from tests.helpers.own_models import MODELS, SMALL, Proud, make, with_own_solver, with_own_steps
from tests.helpers.truths import LIFE, STATES, snapshot, solved

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # HARK's solvers give them.
slow = pytest.mark.slow
get = cache(make)
OWN = {"bequest": "BeqMPC", "portfolio": "RiskyAvg", "tastes": "PrefShkStd", "own solver": "Status"}
OWN |= {"labour": "WageRte"}
NAMES = [x if x == "own solver" else pytest.param(x, marks=slow) for x in MODELS]


def assert_close(ours, truth, share):
    assert np.abs(ours - truth).max() < share * np.abs(truth).max()


@pytest.mark.parametrize("name", NAMES)
def test_jacobians_are_differences_of_the_nonlinear_path(name):
    agent, dates, step = get(name), 12, 1e-4
    jacobians = agent.calc_jacobian(["Rfree", "wage", OWN[name]], dates)
    if name == "portfolio":  # So small a change moves the share's kink by less than a cell.
        agent = deepcopy(agent)
        agent.assign_parameters(aGridCount=1600)
    for shock, date in (("Rfree", 0), ("Rfree", 5), ("wage", 3), (OWN[name], 4)):
        up, down = (agent.calc_path({shock: x * np.eye(dates)[date]}, dates) for x in (step, -step))
        for output, by_shock in zip("CA", jacobians):
            assert_close(by_shock[shock][:, date], (up - down)[output] / (2 * step), 1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_jacobians_obey_the_budget(name):
    # With little risk all hold only the risky asset, so that the mean return is known.
    agent = get(name, RiskyStd=0.05, CRRA=2.0) if name == "portfolio" else get(name)
    shock, gross = (
        ("RiskyAvg", agent.RiskyAvg) if name == "portfolio" else ("Rfree", agent.Rfree[0])
    )
    steady, survival, dates = agent.calc_steady_state(), agent.LivPrb[0], 12
    spent, saved, earned = agent.calc_jacobian([shock, "wage"], dates, outputs=("C", "A", "L"))
    for key, windfall in ((shock, survival * steady.A), ("wage", 0.0)):
        brought = gross * survival * np.eye(dates, k=-1) @ saved[key] + windfall * np.eye(dates)
        assert_close(spent[key] + saved[key], brought + earned[key], 1e-4)
    if name != "labour":
        usual = steady.calc_mean("yNrm", 1)
        assert earned["wage"] == pytest.approx(np.eye(dates) * usual, abs=1e-6)


@slow
def test_the_two_returns_of_a_portfolio_together_pay_on_all_assets():
    agent = get("portfolio")
    spent, saved, share = agent.calc_jacobian(["Rfree", "RiskyAvg"], 4, outputs=("C", "A", "Share"))
    safe, risky = ((spent[x] + saved[x])[0] for x in spent)
    assert safe + risky == pytest.approx([0.9 * agent.calc_steady_state().A, 0, 0, 0], abs=1e-4)
    assert min(safe[0], risky[0]) > 0.01
    assert share["Rfree"][0, 1] < 0.0 < share["RiskyAvg"][0, 1]


@pytest.mark.parametrize("name", NAMES)
def test_a_late_row_sums_to_the_change_between_steady_states(name):
    agent, shock, step = get(name), OWN[name], 1e-3
    rows = [x[50].sum() for x in agent.calc_jacobian(shock, 100)]
    level = np.array(getattr(agent, shock))
    up, down = (
        make(name, **{shock: (level + x).tolist()}).calc_steady_state() for x in (step, -step)
    )
    changes = np.array([up.C - down.C, up.A - down.A]) / (2 * step)
    assert_close(rows, changes, 3e-3)


def simulate(agent):
    """A copy, after HARK's ordinary simulation has settled."""
    plain = deepcopy(agent)
    plain.AgentCount, plain.T_sim = 40_000, 80
    plain.initialize_sim()
    plain.simulate(70)
    return plain


@pytest.mark.parametrize("name", NAMES)
def test_welfare_and_quantiles_agree_with_a_simulation(name):
    steady, plain = get(name).calc_steady_state(), simulate(get(name))
    chosen = plain.shocks | plain.controls
    bundle = chosen["cNrm"] * plain.state_now["pLvl"] / chosen.get("PrefShk", 1.0)
    if name == "labour":
        bundle *= (1.0 - chosen["Lbr"]) ** plain.LbrCost[0]
    utility = bundle ** (1.0 - plain.CRRA) / (1.0 - plain.CRRA)
    if name == "bequest":
        estates = (plain.state_now["aNrm"] + plain.BeqShift) * plain.state_now["pLvl"]
        utility -= (1.0 - plain.LivPrb[0]) * plain.BeqFac / estates
    if name != "own solver":
        assert steady.calc_welfare() == pytest.approx(utility.mean(), abs=4 * utility.std() / 200)
    variable = {"portfolio": "Share", "labour": "Lbr"}.get(name, "cNrm")
    low, high = np.quantile(chosen[variable], [0.28, 0.32])
    assert low - 0.003 < steady.calc_quantiles(0.3, variable) < high + 0.003


@slow
@pytest.mark.filterwarnings("ignore:The standard deviation of log aNrm has not converged")
def test_rounding_at_the_borrowing_limit_is_not_taken_for_tiny_assets():
    assets = simulate(get("tastes")).state_now["aNrm"]
    with pytest.warns(pin.AccuracyWarning, match="not positive for 4.[67]"):
        spread = get("tastes").calc_steady_state(use_solution=True).calc_log_std("aNrm")
    assert spread == pytest.approx(np.log(assets[assets > 1e-12]).std(), rel=0.03)


def simulate_pairs(agent, amount, dates):
    """Extra spending in levels by date and household, from two of HARK's ordinary simulations."""
    plain = simulate(agent)
    paid, spending = deepcopy(plain), []

    def pay_and_choose():
        del paid.get_controls
        for cash in {"bNrm", "mNrm"} & set(paid.state_now):
            paid.state_now[cash] = paid.state_now[cash] + amount / paid.state_now["pLvl"]
        paid.get_controls()

    paid.get_controls = pay_and_choose
    for twin in (paid, plain) * dates:
        twin.simulate(1)
        spending.append(twin.controls["cNrm"] * twin.state_now["pLvl"])
    return np.array(spending[::2]) - spending[1::2]


@pytest.mark.parametrize("name", NAMES)
def test_a_cheque_agrees_with_paired_simulations_in_levels(name):
    ours, extra = get(name).calc_transfer_response(0.7, 4), simulate_pairs(get(name), 0.7, 4)
    mean, error = extra.mean(axis=1), extra.std(axis=1) / extra.shape[1] ** 0.5
    assert np.all(np.abs(ours["C"] - mean) < 4.0 * error) and error.max() < 0.005 * mean.max()


@pytest.mark.parametrize("name", NAMES)
def test_mpcs_agree_with_a_simulation(name):
    agent, steady = get(name), get(name).calc_steady_state(use_solution=True)
    mpcs = simulate_pairs(agent, 1e-6, 1)[0] / 1e-6
    assert steady.calc_mpc() == pytest.approx(mpcs.mean(), abs=4 * mpcs.std() / mpcs.size**0.5)
    low, high = np.quantile(mpcs, [0.28, 0.32])
    assert low - 0.005 < steady.calc_quantiles(0.3, "MPC") < high + 0.005


FINE = {"aXtraCount": 2000, "aXtraMax": 300, "tolerance": 1e-10}
STANDARD = {
    "for ever": (pin.PINIndShockConsumerType, SMALL | {"BoroCnstArt": -0.3}, "BoroCnstArt"),
    "last age": (pin.PINIndShockConsumerType, SMALL | {"T_age": 7}, "LivPrb"),
    "life cycle": (pin.PINIndShockConsumerType, SMALL | LIFE, "PermGroFac"),
    "states": (
        pin.PINMarkovConsumerType,
        STATES | {"PermShkCount": 3, "TranShkCount": 3},
        "Mrkv_p11",
    ),
    "kink": (pin.PINKinkedRconsumerType, SMALL | {"Rboro": 1.08, "BoroCnstArt": -0.5}, "Rboro"),
}


@slow
@pytest.mark.parametrize("own", [with_own_solver, with_own_steps])
@pytest.mark.parametrize("name", STANDARD)
def test_the_general_route_agrees_with_the_compiled_one(name, own):
    base, parameters, shock = STANDARD[name]
    ours = solved(own(base), compiled=own is with_own_steps, **parameters | FINE)
    truth = solved(base, **parameters)
    shocks, path = ["Rfree", "wage", shock], {"UnempPrb": [0.05, 0.1], "DiscFac": [0, 0.01]}
    for found, expected in zip(*(x.calc_jacobian(shocks, 8) for x in (ours, truth))):
        for key in shocks:
            assert_close(found[key], expected[key], 1e-3)
    paths = [x.calc_path(path, 8) - x.calc_path({}, 8) for x in (ours, truth)]
    cheques = [x.calc_transfer_response(0.5, 8) for x in (ours, truth)]
    for found, expected in (paths, cheques):
        assert_close(found[["C", "A"]].to_numpy(), expected[["C", "A"]].to_numpy(), 1e-3)


@pytest.mark.slow
def test_distant_news_is_right_although_the_states_alternate():
    cycle = STATES | {"Mrkv_p11": [0.0], "Mrkv_p22": [0.0], "PermShkCount": 2, "TranShkCount": 2}
    cycle |= {"LivPrb": [np.full(2, 0.97)], "PermGroFac": [np.ones(2)], "DiscFac": 0.95}
    kinds = with_own_solver(pin.PINMarkovConsumerType), pin.PINMarkovConsumerType
    ours, truth = (solved(kind, **cycle).calc_jacobian("Rfree", 60)[1] for kind in kinds)
    assert_close(ours, truth, 1e-3)
    # A shock to one state alternates with its lead, which a spline alone would miss.
    agent, shock = solved(kinds[0], **cycle), ("Rfree", 0)
    up, down = (agent.calc_path({shock: x * np.eye(40)[27]}, 40) for x in (1e-5, -1e-5))
    for output, by_shock in zip("CA", agent.calc_jacobian([shock], 40)):
        assert_close(by_shock[shock][:, 27], (up - down)[output] / 2e-5, 1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_calibrate_hits_its_target(name):
    agent = deepcopy(get(name))
    fit = pin.PINPopulation([agent]).calibrate(AtoY=1.2)
    steady = make(name, compiled=True, DiscFac=fit.DiscFac).calc_steady_state()  # as a fit does
    assert steady.A / steady.calc_mean("yNrm", 1) == pytest.approx(1.2, rel=3e-4)


def test_a_parameter_that_reaches_nothing_is_refused_and_the_agent_is_left_alone():
    class Forgetful(Proud):
        def __init__(self, **parameters):
            super().__init__(**parameters)
            self.Status = self.Vanity / 2.0

    agent = solved(Forgetful, compiled=False, **SMALL, Vanity=0.6)
    before = snapshot(agent)
    with pytest.raises(pin.UnsupportedModelError, match="Vanity .* constructors"):
        agent.calc_jacobian("Vanity", 3)
    advised = solved(
        Proud, False, **SMALL, Vanity=0.6, constructors={"Status": lambda Vanity: Vanity / 2}
    )
    assert_close(
        advised.calc_jacobian("Vanity", 3)[1], agent.calc_jacobian("Status", 3)[1] / 2, 1e-3
    )
    assert snapshot(agent) == before


@pytest.mark.parametrize("name", ["own solver", pytest.param("labour", marks=slow)])
def test_a_solver_that_takes_consumption_to_zero_has_no_steady_state(name):
    kind, parameters = MODELS[name]
    with pytest.raises(pin.NoSolutionError, match="consumption to zero"):
        kind(**SMALL | parameters | {"DiscFac": 1.25}).calc_steady_state()


def test_a_solver_that_rounds_a_parameter_has_no_jacobian_in_it():
    class Rounder(Proud):
        def pre_solve(self):
            super().pre_solve()
            self.Status = round(self.Pride, 3)

    agent = Rounder(**SMALL | MODELS["own solver"][1], Pride=0.0202, aGridCount=50)
    agent.aGridTolerance = 0.1
    with pytest.raises(pin.UnsupportedModelError, match="no Jacobian of Pride"):
        agent.calc_jacobian("Pride", 3)


@slow
def test_discrete_shares_survive_a_coarse_grid_on_which_harks_value_is_nan():
    model = {"cycles": 0, "CRRA": 5.8773, "DiscFac": 0.9373, "LivPrb": [0.933], "RiskyCount": 3}
    model |= {"PermGroFac": [1.0111], "PermShkStd": [0.0763], "TranShkStd": [0.1177]}
    model |= {"PermShkCount": 3, "TranShkCount": 4, "RiskyAvg": 1.0499, "RiskyStd": 0.2329}
    model |= {"sim_common_Rrisky": False, "vFuncBool": True, "ShareCount": 6}
    free, discrete = (
        pin.PINPortfolioConsumerType(**model, DiscreteShareBool=x).calc_steady_state()
        for x in (False, True)
    )
    assert pytest.approx(free.A, rel=3e-3) == discrete.A
