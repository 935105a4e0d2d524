import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsAggShockModel import CobbDouglasEconomy, CobbDouglasMarkovEconomy
from HARK.distributions import DiscreteDistribution

import hark_pin as pin
from hark_pin.calibrations import make_cst, make_cst_krusell_smith, make_ks_jedc
from tests.helpers.truths import lorenz

SHORT = {"act_T": 1500, "T_discard": 300}


@pytest.fixture(scope="module")
def jedc():
    return make_ks_jedc().solve()


def test_the_chain_keeps_unemployment_at_ten_and_four_percent(jedc):
    chain, laws = (
        np.array(make_ks_jedc().MrkvIndArray).reshape(2, 2, 2, 2),
        np.array([[0.1, 0.9], [0.04, 0.96]]),
    )
    flows = np.einsum("ze,zeyf->zyf", laws, chain)
    assert flows / flows.sum(axis=2, keepdims=True) == pytest.approx(
        np.array([laws, laws]), abs=1e-5
    )
    assert jedc.series.groupby("state")["L"].mean().tolist() == pytest.approx(
        [1.0, 0.96 / 0.9], abs=1e-5
    )


def test_table_7(jedc):
    assert jedc.slope == pytest.approx([0.966, 0.963], abs=0.002)
    assert jedc.intercept == pytest.approx([0.122, 0.138], abs=0.008)
    permanent = make_cst_krusell_smith().solve()
    assert permanent.slope == pytest.approx([0.965, 0.963], abs=0.005)
    for found in (jedc, permanent):
        assert found.r_squared.min() > 0.9999
        assert 0 < found.den_haan_mean < found.den_haan_max < 0.005
        series = found.series
        saved = series["Y"] - series["C"] + 0.975 * series["K"]
        assert saved.to_numpy()[:-1] == pytest.approx(series["K"].to_numpy()[1:], rel=1e-6)


def test_the_rules_obey_the_euler_equation_at_the_forecast_prices(jedc):
    chain, capital, cash = np.array(make_ks_jedc().MrkvIndArray), 38.3, np.array([3.0, 20.0, 80.0])
    consumption = jedc.calc_consumption(cash, True, capital, 1)
    ahead, expected = np.exp(jedc.intercept[1] + jedc.slope[1] * np.log(capital)), 0.0
    for column, chance in enumerate(chain[3]):
        (tfp, unemployment), employed = ((0.99, 0.1), (1.01, 0.04))[column // 2], column % 2
        per_worker = ahead * 0.9 / (1 - unemployment)
        gross, wage = 0.975 + 0.36 * tfp * per_worker**-0.64, 0.64 * tfp * per_worker**0.36
        income = wage * (1 / 0.9 - 0.15 * unemployment / (1 - unemployment) if employed else 0.15)
        expected += (
            chance
            * gross
            / jedc.calc_consumption(
                gross * (cash - consumption) + income, employed, ahead, column // 2
            )
        )
    assert 0.99 * expected * consumption == pytest.approx(1.0, abs=1e-4)


def test_with_aggregate_shocks_off_the_stationary_equilibrium_comes_back():
    independent = np.kron([[0.875, 0.125], [0.125, 0.875]], [[0.07, 0.93], [0.07, 0.93]])
    found = make_cst_krusell_smith(
        TFP=1.0, MrkvIndArray=independent, act_T=2500, T_discard=1500
    ).solve()
    still = make_cst().solve()
    assert found.series["K"].to_numpy() == pytest.approx(still.K, rel=1e-3)
    assert found.calc_top_shares([0.01, 0.2]) == pytest.approx(
        still.steady_state.calc_top_shares([0.01, 0.2]), abs=2e-3
    )


@pytest.mark.slow
def test_the_histogram_follows_a_large_ordinary_monte_carlo():
    market = make_cst_krusell_smith(LivPrb=0.95, DiscFac=0.98, DeprRte=0.1, act_T=420, T_discard=20)
    found, dstn = market.solve(), market.agents[0].IncShkDstn[0]
    rng, size, chain = (
        np.random.default_rng(0),
        60_000,
        np.array(market.MrkvIndArray).reshape(2, 2, 2, 2),
    )
    series = found.series
    states, capital, shares = series["state"].to_numpy(), [], []
    assets, income, working = (
        np.full(size, series["K"].iloc[0]),
        np.ones(size),
        rng.random(size) > 0.07,
    )
    for before, state in zip(np.append(states[0], states), states):
        capital.append(np.mean(assets * income) / income.mean())
        chances = chain[before, :, state]
        working = rng.random(size) < (chances[:, 1] / chances.sum(axis=1))[working.astype(int)]
        tfp, unemployment = ((0.99, 0.1), (1.01, 0.04))[state]
        per_worker = capital[-1] * 0.9 / (1 - unemployment)
        gross, wage = 0.9 + 0.36 * tfp * per_worker**-0.64, 0.64 * tfp * per_worker**0.36
        alive, (psi, theta) = (
            rng.random(size) < 0.95,
            dstn.atoms[:, rng.choice(49, size, p=dstn.pmv)],
        )
        pay = np.where(working, theta * (1 / 0.9 - 0.15 * unemployment / (1 - unemployment)), 0.15)
        cash, income = (
            alive * gross / 0.95 * assets / psi + wage * pay,
            np.where(alive, income, 1.0) * psi,
        )
        eaten = np.empty(size)
        for flag in (False, True):
            eaten[working == flag] = found.calc_consumption(
                cash[working == flag], flag, capital[-1], state
            )
        assets = cash - eaten
        shares.append(lorenz((assets * income)[:20_000], [0.4, 0.9]))
    gaps = np.log(capital / series["K"].to_numpy())[150:]
    assert abs(gaps.mean()) < 0.002
    assert gaps.std() < 0.003 < np.log(series["K"]).std() / 4
    assert found.calc_lorenz_shares([0.4, 0.9]) == pytest.approx(
        np.mean(shares[150:], axis=0), abs=0.002
    )


@pytest.mark.parametrize("neutral", [True, False])
def test_simulated_households_give_nearly_the_same_law(neutral):
    shared = {
        "LivPrb": 0.95,
        "DiscFac": [0.97, 0.98],
        "DeprRte": 0.1,
        "act_T": 500,
        "T_discard": 100,
        "tolerance": 1e-4,
        "aGridCount": 100,
    }
    exact = make_cst_krusell_smith(**shared).solve()
    drawn = make_cst_krusell_smith(method="simulation", neutral_measure=neutral, **shared)
    with pytest.warns(pin.AccuracyWarning, match="Den Haan.*method='matrix'"):
        found = drawn.solve()
    assert found.slope == pytest.approx(exact.slope, abs=0.015)
    assert found.series["K"].to_numpy() == pytest.approx(exact.series["K"].to_numpy(), rel=0.02)
    assert (found.r_squared < exact.r_squared).all()


def test_three_aggregate_states_and_another_history():
    chain = np.kron([[0.8, 0.2, 0.0], [0.1, 0.8, 0.1], [0.0, 0.2, 0.8]], [[0.5, 0.5], [0.04, 0.96]])
    found = make_cst_krusell_smith(MrkvIndArray=chain, TFP=[0.98, 1.0, 1.02], **SHORT).solve()
    forecasts = found.intercept + found.slope * np.log(found.series["K"].mean())
    assert (np.diff(forecasts) > 0).all()
    assert found.den_haan_max < 0.005
    boom = found.calc_path([1] * 5 + [2] * 30)["K"]
    assert (np.diff(boom[5:]) > 0).all()
    assert found.calc_statistics()["dC, dY"] == pytest.approx(
        np.corrcoef(np.diff(np.log(found.series[["C", "Y"]].T)))[0, 1]
    )
    assert len(found.plot().lines) == 2
    assert "slope[2]" in repr(found)


def test_one_fully_insured_household_is_the_representative_agent():
    insured = {"IncUnemp": [1.0, 0.96 / 0.9], "method": "simulation", "AgentCount": 1}
    series = make_ks_jedc(**insured, **SHORT).solve().series
    # The planner's policy, by plain endogenous-grid iteration on capital.
    grid, scale = np.linspace(20, 60, 200), np.array([[0.99], [1.01 * (0.96 / 0.9) ** 0.64]])
    resources, gross = scale * grid**0.36 + 0.975 * grid, 0.36 * scale * grid**-0.64 + 0.975
    consumption = scale * grid**0.36 - 0.025 * grid
    for _ in range(600):
        chosen = 1 / (0.99 * np.array([[0.875, 0.125], [0.125, 0.875]]) @ (gross / consumption))
        consumption = np.array([np.interp(m, c + grid, c) for m, c in zip(resources, chosen)])
    planned = [np.interp(K, grid, consumption[z]) for K, z in zip(series["K"], series["state"])]
    assert series["C"].to_numpy() == pytest.approx(planned, rel=1e-3)


@pytest.mark.parametrize(
    ("overrides", "error", "cause"),
    [
        ({"max_loops": 2}, pin.ConvergenceError, r"did not converge in 2 loops.*differ by \d"),
        ({"TFP": [1.0, 1.0, 1.0]}, pin.InvalidInputError, "TFP has 3 entries"),
        ({"MrkvIndArray": np.full((4, 4), 0.2)}, pin.InvalidInputError, "sum to 0.8"),
        ({"MrkvIndArray": np.eye(4)}, pin.InvalidInputError, "must recur"),
        ({"PermGroFac": 1.01}, pin.UnsupportedModelError, "no growth"),
        ({"neutral_measure": False}, pin.UnsupportedModelError, "method='simulation'"),
        ({"act_T": 305}, pin.InvalidInputError, "too few"),
        ({"KGridwidth": 0.3}, pin.InvalidInputError, "Did you mean 'KGridWidth'"),
    ],
)
def test_failures_come_with_their_figures(overrides, error, cause):
    with pytest.raises(error, match=cause):
        make_ks_jedc(**(SHORT | overrides)).solve()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "economy"),
    [
        (pin.PINAggShockConsumerType, CobbDouglasEconomy),
        pytest.param(
            pin.PINAggShockMarkovConsumerType, CobbDouglasMarkovEconomy, marks=pytest.mark.slow
        ),
    ],
)
def test_the_flag_in_harks_own_economies(kind, economy, monkeypatch):
    # HARK's shuffled draws give too few unemployed, so the parent draws independently here.
    draw = DiscreteDistribution.draw
    monkeypatch.setattr(
        DiscreteDistribution,
        "draw",
        lambda self, N, atoms=None, shuffle=False: draw(self, N, atoms),
    )

    def run(agent, solution=None):
        # Near the equilibrium rule; at HARK's first guess wealth has no finite variance.
        rule = -0.65 if economy is CobbDouglasEconomy else [-0.65, -0.65]
        market = economy(agents=[agent], act_T=300, DeprRte=0.4, intercept_prev=rule)
        market.give_agent_params()
        market.make_AggShkHist()
        agent.track_vars = []
        if solution is None:
            agent.solve()
        else:
            agent.solution = solution
        market.make_history()
        return market, np.array(market.history["AaggNow"])

    small = {
        "cycles": 25,
        "AgentCount": 3000,
        "PermShkCount": 3,
        "TranShkCount": 3,
        "MaggCount": 7,
        "LivPrb": [0.95],
    }
    parent = kind.__bases__[-1](**small)
    theirs, flagged = run(parent)[1], kind(neutral_measure=True, **small)
    assert np.array_equal(run(kind(**small))[1], theirs)
    market, ours = run(flagged)
    assert not np.array_equal(ours, theirs)
    assert ours[100:].mean() == pytest.approx(theirs[100:].mean(), rel=0.005)
    carried = flagged.state_now["bNrm"] @ flagged.state_now["pLvl"] / flagged.RfreeNow
    assert carried == pytest.approx(flagged.state_prev["aLvl"].sum(), rel=1e-12)
    # Of all the permanent shocks, the weight carries the aggregate one alone.
    assert flagged.state_now["pLvl"] == pytest.approx(
        market.PermShkAggHist[: market.act_T - 1].prod()
    )


def test_a_deterministic_cycle_of_aggregate_states():
    chain = np.einsum("zy,e,yf->zeyf", [[0, 1], [1, 0]], [1, 1], [[0.1, 0.9], [0.04, 0.96]])
    found = make_cst_krusell_smith(MrkvIndArray=chain.reshape(4, 4), **SHORT).solve()
    capital = found.series.groupby("state")["K"].mean()
    assert capital[0] > capital[1]
    assert found.den_haan_max < 1e-3
