"""Lump sums that are announced, or paid along a path."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hark_pin as pin
from hark_pin import PINIndShockConsumerType as Agent
from tests.helpers.fiscal import GROWING, SHORT
from tests.helpers.own_models import with_own_solver, with_own_steps
from tests.helpers.truths import STATES, draw_cross_section, make_shocks, solved

SMALL = {"cycles": 0, "LivPrb": [0.9], "PermShkCount": 3, "TranShkCount": 3, "pLogInitStd": 0.4}
SMALL |= {"PermShkStd": [0.2], "DiscFac": 1.0, "NewbornTransShk": True, "kLogInitMean": -np.inf}
INCOMES, ASSETS = np.geomspace(0.02, 50.0, 160), np.append(0.0, np.geomspace(1e-3, 500.0, 300))


def look_up(rule, incomes, cash):
    """Consumption, from a rule that is one line or a line for each of `INCOMES`."""
    if len(rule) == 1:
        return np.interp(cash, *rule[0])
    place = np.interp(np.log(incomes), np.log(INCOMES), np.arange(INCOMES.size) * (1 - 1e-12))
    below, cons = place.astype(int), np.zeros(cash.shape)
    for point in np.unique(below):
        these = below == point
        low, high = (np.interp(cash[these], *rule[point + x]) for x in (0, 1))
        cons[these] = low + (place[these] - point)[(..., *[None] * (cash.ndim - 1))] * (high - low)
    return cons


def simulate_pairs(agent, amount, date, unemployment):
    """Extra spending by date and household, under plain solvers with and without the cheque."""
    dstns = [Agent(**SMALL, UnempPrb=x).IncShkDstn[0] for x in unemployment]
    growth, gross = agent.PermGroFac[0], agent.Rfree[0]
    rules = [[[(2.0 * ASSETS, agent.solution[0].cFunc(2.0 * ASSETS))]] for _ in range(2)]
    for now, (size, rule) in [
        (t, x) for t in range(len(dstns) - 1, 0, -1) for x in enumerate(rules)
    ]:
        incomes, marginal = INCOMES if size and now <= date else INCOMES[:1], 0.0
        for chance, psi, theta in zip(dstns[now].pmv, *dstns[now].atoms):
            later = incomes * growth * psi
            paid = size * (now == date) * amount(later) / later
            cash = gross * ASSETS / (growth * psi) + theta + paid[:, None]
            marginal += chance * (growth * psi * look_up(rule[0], later, cash)) ** -2.0
        rule.insert(
            0,
            [(np.append(0, ASSETS + x), np.append(0, x)) for x in (0.9 * gross * marginal) ** -0.5],
        )
    sample, rng, extra = draw_cross_section(agent, 100_000), np.random.default_rng(1), []
    p, assets = sample["p"], np.array([sample["a"]] * 2)
    for now, dstn in enumerate(dstns):
        born = rng.random(p.size) > 0.9
        first = rng.choice(agent.pLvlInitDstn.atoms[0], p.size, p=agent.pLvlInitDstn.pmv)
        psi, theta = dstn.atoms[:, rng.choice(dstn.pmv.size, p.size, p=dstn.pmv)]
        p, cash = (
            np.where(born, first, p) * growth * psi,
            gross * assets * ~born / (growth * psi) + theta,
        )
        cash[1] += (now == date) * amount(p) / p
        cons = np.array([look_up(rule[now], p, x) for rule, x in zip(rules, cash)])
        extra.append(p * (cons[1] - cons[0]))
        assets = cash - cons
    return np.array(extra)


@pytest.mark.parametrize(
    ("amount", "date", "recession"),
    [
        (lambda p: 0.8 + 0.0 * p, 2, 0.0),
        (lambda p: np.clip(2.0 - p, 0.0, 0.7), 2, 0.3),
        (lambda p: np.clip(2.0 - p, 0.0, 0.7), 0, 0.3),
    ],
)
def test_it_agrees_with_a_plain_solver_that_keeps_permanent_income(amount, date, recession):
    agent, slump = solved(**SMALL), recession * np.array([1.0, 1.0, 0.5, 0.0])
    ours = agent.calc_transfer_response(amount, 4, date=date, shocks={"UnempPrb": slump})
    extra = simulate_pairs(agent, amount, date, (0.05 + slump).tolist())
    mean, error = extra.mean(axis=1), extra.std(axis=1) / extra.shape[1] ** 0.5
    assert np.all(np.abs(ours["C"] - mean) < 4.0 * error) and error.max() < 0.005 * mean.max()
    assert ours["cost"].to_numpy().nonzero()[0].tolist() == [date]
    if recession:
        calm = agent.calc_transfer_response(amount, 4, date=date)
        assert np.abs(calm["C"] - mean).max() > 12.0 * error.max()


TWO_INCOMES = {"constructors": {"IncShkDstn": None}, "NewbornTransShk": True, "BoroCnstArt": None}
TWO_INCOMES |= {"IncShkDstn": [[make_shocks([0.9, 1.1], [x, x], [0.5, 0.5]) for x in (1.0, 0.5)]]}
TWO_INCOMES |= {x: y for x, y in STATES.items() if "Shk" not in x and x != "UnempPrb"}


@pytest.mark.parametrize("date", [0, 2])
def test_a_share_of_permanent_income_is_the_gap_between_two_paths(date):
    agent = pin.PINMarkovConsumerType(**TWO_INCOMES | {"Rfree": [np.array([1.05, 1.08])]})
    slump, moved = (
        {"Mrkv_p11": [0.0, -0.3], "LivPrb": [-0.05], "PermGroFac": [0.02]},
        [[0.7, 0.3], [0, 1]],
    )
    raises = {("wage", n): [0.0] * date + [0.2 / x] for n, x in enumerate((1.0, 0.5))}
    paid, unpaid = (agent.calc_path(slump | x, 5, moved=moved) for x in (raises, {}))
    ours = agent.calc_transfer_response(lambda p: 0.2 * p, 5, date=date, shocks=slump, moved=moved)
    expected = pin.PINPopulation([agent]).calc_steady_state().P * (paid - unpaid)[["C", "A", "L"]]
    assert ours[["C", "A", "cost"]].to_numpy() == pytest.approx(expected.to_numpy(), abs=2e-4)


@settings(max_examples=5)
@given(
    st.integers(0, 3),
    st.sampled_from([-0.02, 1e-6, 0.3, 2.0]),
    st.sampled_from([0.0, 0.3]),
    st.sampled_from([0.0, None]),
)
@example(2, 0.3, 0.3, 0.0)
def test_those_who_live_out_their_lives_spend_all_of_it(date, amount, splurge, limit):
    life = SHORT | GROWING | {"LivPrb": [1.0] * 5 + [0.0], "BoroCnstArt": limit, "Splurge": splurge}
    agent = Agent(**life, aGridTolerance=1e-3)
    table = agent.calc_transfer_response(amount, 10, date=date, shocks={"wage": [-0.05, -0.1]})
    assert table["multiplier"][9] == pytest.approx(1.0, abs=1e-4)
    assert table["cost"][date] == pytest.approx(amount, rel=1e-4) and table["iMPC"][date] > splurge


def test_a_last_age_that_few_reach_changes_little():
    ended, endless = (Agent(**SMALL | {"LivPrb": [0.7]}, T_age=x) for x in (30, None))
    found, expected = (
        x.calc_transfer_response(0.5, 5, date=2)["C"].to_numpy() for x in (ended, endless)
    )
    assert found == pytest.approx(expected, abs=2e-4)


def test_certain_incomes_follow_a_shock_to_their_growth():
    agent = Agent(**SMALL | {"PermShkStd": [0.0], "PermGroFac": [1.0], "pLogInitStd": 0.0})
    for date in (0, 1):
        table = agent.calc_transfer_response(np.sqrt, 2, date=date, shocks={"PermGroFac": [0.21]})
        assert table["cost"][date] == pytest.approx(1.1 - 0.01 * date, rel=1e-3)


@pytest.mark.parametrize("kind", [with_own_solver(Agent), with_own_steps(Agent)])
def test_any_type_takes_a_cheque_on_a_path_but_only_a_compiled_one_foresees_it(kind):
    life = SMALL | {"T_age": 5, "aXtraCount": 150, "aGridTolerance": 1e-3, "BoroCnstArt": -0.1}
    slump = {"UnempPrb": [0.2, 0.2], "BoroCnstArt": [-0.05]}
    ours, theirs = (x(**life).calc_transfer_response(0.5, 3, shocks=slump) for x in (Agent, kind))
    assert theirs.to_numpy() == pytest.approx(ours.to_numpy(), abs=2e-3)
    with pytest.raises(pin.UnsupportedModelError, match="cannot foresee.*date=0"):
        kind(**life).calc_transfer_response(0.5, date=1)


@pytest.mark.parametrize("shocks", [{"PermGroFac": [-0.3] * 3}, {"PermShkStd": [0.4] * 3}])
def test_everyone_is_paid_however_far_a_path_takes_their_income(shocks):
    agent = Agent(**SMALL | {"PermShkStd": [0.0], "PermGroFac": [1.0], "pLogInitStd": 0.0})
    table = agent.calc_transfer_response(0.5, 3, date=2, shocks=shocks)
    assert table["cost"][2] == pytest.approx(0.5, rel=1e-4)
    assert not agent.calc_transfer_response(0.0, 3, date=2)[["C", "A"]].any(axis=None)


@pytest.mark.parametrize(("benefit", "amount"), [(0.0, 0.5), (0.3, -0.01)])
def test_a_kinked_rate_whose_limit_crosses_zero(benefit, amount):
    life = SMALL | {"IncUnemp": benefit, "BoroCnstArt": None, "PermShkStd": [0.1], "DiscFac": 0.9}
    life |= {"aGridTolerance": 1e-3}
    agents = [
        Agent(**life),
        *(pin.PINKinkedRconsumerType(**life, Rsave=1.03, Rboro=x) for x in (1.0301, 1.3)),
    ]
    plain, slight, steep = (x.calc_transfer_response(amount, 2, date=1)["iMPC"] for x in agents)
    assert slight.tolist() == pytest.approx(plain.tolist(), abs=2e-3)
    assert 0.0 < steep[0] != pytest.approx(plain[0], abs=0.005)


def test_what_cannot_be_announced_is_refused_by_name():
    agent = Agent(**SMALL)
    with pytest.raises(pin.InvalidInputError, match="date is 4, but the last date is 3"):
        agent.calc_transfer_response(0.5, 4, date=4)
    with pytest.raises(pin.InvalidInputError, match="amount takes more than some households have"):
        agent.calc_transfer_response(-1.0, 4, date=1)
    with pytest.raises(pin.NoSteadyStateError, match="nobody dies"):
        Agent(cycles=0, LivPrb=[1.0]).calc_transfer_response(0.5, date=1)
