"""The compiled Monte Carlo."""

import signal
import tracemalloc

import numba
import numpy as np
import pytest

import hark_pin as pin
from hark_pin.calibrations import make_harmenberg_notebook, make_harmenberg_paper
from hark_pin.simulation.run import estimate_means
from hark_pin.simulation.sampler import build_aliases
from tests.helpers.truths import LIFE, STATES, snapshot, solved


def in_equilibrium(make=make_harmenberg_notebook, **overrides):
    market = make(**overrides)
    market.solve()
    return market.agents[0]


MODELS = {
    "no_growth": in_equilibrium,
    "growth": lambda: solved(neutral_measure=True),
    "ordinary": lambda: solved(LivPrb=[0.9]),
    "markov": lambda: solved(pin.PINMarkovConsumerType, neutral_measure=True, **STATES),
}


@pytest.mark.parametrize("model", MODELS)
def test_the_interval_covers_the_matrix_answer(model):
    agent = MODELS[model]()
    exact, runs = (
        agent.calc_steady_state(),
        [agent.simulate_aggregates(1000, 400, seed) for seed in range(200)],
    )
    for name in "AC":
        covered = [
            abs(getattr(x, name) - getattr(exact, name)) < 1.96 * getattr(x, f"{name}_se")
            for x in runs
        ]
        assert 0.90 <= np.mean(covered) <= 0.99


def test_one_household_over_a_long_time_has_honest_errors():
    agent = solved(neutral_measure=True, PermGroFac=[1.0])
    runs = [
        agent.simulate_aggregates(1, 100_000, seed, variance_reduction=False) for seed in range(60)
    ]
    assert np.mean([x.A_se for x in runs]) == pytest.approx(np.std([x.A for x in runs]), rel=0.25)
    with pytest.warns(pin.AccuracyWarning, match="cannot be trusted"):
        agent.simulate_aggregates(2, 100)


@pytest.mark.slow
def test_a_billion_steps_show_no_bias():
    agent = in_equilibrium(aGridCount=1500)
    result, exact = (
        agent.simulate_aggregates(10_000, 100_000, progress=False),
        agent.calc_steady_state().A,
    )
    agent.aGridCount = 3000
    grid_error = 4 / 3 * abs(agent.calc_steady_state().A - exact)
    assert result.A_se < 1e-4 * exact
    assert abs(result.A - exact) < 3 * result.A_se + grid_error


def test_a_short_run_is_not_biased_by_its_start():
    for agent in (in_equilibrium(), solved(**LIFE), solved(LivPrb=[0.9], DiscFac=1.05)):
        result = agent.simulate_aggregates(200_000, 2, variance_reduction=False, burn_in=0)
        assert abs(result.A - agent.calc_steady_state().A) < 4 * result.A_se < 0.03 * result.A


def test_each_measure_cuts_the_noise():
    agent = in_equilibrium()
    errors = []
    for agent.neutral_measure, reduce in ((False, False), (True, False), (True, True)):
        errors.append(
            np.std(
                [
                    agent.simulate_aggregates(500, 1000, seed, variance_reduction=reduce).A
                    for seed in range(40)
                ]
            )
        )
    assert errors[0] > 1.2 * errors[1] > 10 * errors[2]


def test_tilting_deaths_keeps_weights_equal_under_growth():
    agent = solved(neutral_measure=True, PermGroFac=[1.005])
    tilted, plain = (
        agent.simulate_aggregates(300, 5, variance_reduction=x, panel=True, burn_in=50).panel
        for x in (True, False)
    )
    assert tilted["pLvl"] == pytest.approx(agent.calc_steady_state().P)
    assert plain["pLvl"].std() > 0.05
    assert tilted["aNrm"].shape == (5, 300)
    assert tilted["cNrm"] == pytest.approx(agent.solution[0].cFunc(tilted["mNrm"]))


@pytest.mark.parametrize("balanced", [False, True])
def test_a_seed_repeats_on_any_number_of_threads_and_leaves_the_agent_alone(balanced):
    agent, threads = solved(LivPrb=[0.9]), numba.get_num_threads()
    before, first = snapshot(agent), agent.simulate_aggregates(3000, 200, 7, balanced=balanced)
    numba.set_num_threads(1)
    try:
        second = agent.simulate_aggregates(3000, 200, 7, balanced=balanced)
    finally:
        numba.set_num_threads(threads)
    assert (first.A, first.A_se) == (second.A, second.A_se)
    assert first.series.equals(second.series)
    assert agent.simulate_aggregates(3000, 200, 8, balanced=balanced).A != first.A
    assert snapshot(agent) == before


def test_an_infinite_variance_is_reported():
    agent = in_equilibrium(make_harmenberg_paper)
    agent.simulate_aggregates(200, 10)
    agent.neutral_measure = False
    with pytest.warns(pin.InfiniteMomentWarning, match="infinite variance.*variance_reduction"):
        agent.simulate_aggregates(200, 10, variance_reduction=False)


def test_balancing_is_unbiased_and_steadies_the_series():
    agent = solved(LivPrb=[0.95], PermGroFac=[1.0], DiscFac=1.0)
    plain, balanced = (agent.simulate_aggregates(8000, 600, balanced=x) for x in (False, True))
    assert abs(balanced.A - agent.calc_steady_state().A) < 4 * balanced.A_se
    assert balanced.series["A"].diff().std() < 0.85 * plain.series["A"].diff().std()


def test_the_cross_section_gives_the_lorenz_shares():
    agent = solved(LivPrb=[0.95], PermGroFac=[1.0], pLogInitStd=0.4)
    result, exact = (
        agent.simulate_aggregates(200_000, 1, cross_section=True),
        agent.calc_steady_state(),
    )
    assert result.calc_lorenz_shares([0.2, 0.8]) == pytest.approx(
        exact.calc_lorenz_shares([0.2, 0.8]), abs=3e-3
    )
    assert result.calc_gini("cLvl") == pytest.approx(exact.calc_gini("cLvl"), abs=3e-3)
    agent.neutral_measure = True
    with pytest.raises(pin.UnsupportedModelError, match="aggregation weight"):
        agent.simulate_aggregates(cross_section=True)


def test_memory_does_not_grow_with_households_times_periods():
    agent = solved(neutral_measure=True)
    agent.simulate_aggregates(200, 10)
    tracemalloc.start()
    agent.simulate_aggregates(10_000, 5000, progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000 * 5000 * 8 / 20
    with pytest.raises(pin.TooLargeError, match="panel=False"):
        agent.simulate_aggregates(10**6, 10**6, panel=True)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
def test_a_long_run_shows_progress_and_stops_on_an_interrupt(terminal):
    screen = terminal()
    agent = solved(neutral_measure=True)
    agent.simulate_aggregates(200, 10)
    handler = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 2.0)
    try:
        with pytest.raises(KeyboardInterrupt):
            agent.simulate_aggregates(100_000, 200_000)
    finally:
        signal.signal(signal.SIGALRM, handler)
    assert "Simulating" in screen.getvalue()


def test_alias_tables_keep_probabilities_to_ten_digits():
    chances = np.random.default_rng(0).dirichlet(np.full(57, 0.2), 20) * (np.arange(57) != 3)
    chances /= chances.sum(axis=1, keepdims=True)
    for row, table in zip(chances, build_aliases(chances)):
        kept, alias = (table >> np.uint64(32)) / 2**32, (table & np.uint64(2**32 - 1)).astype(int)
        implied = (kept + np.bincount(alias, 1 - kept, 57)) / 57
        assert implied == pytest.approx(row, abs=1e-10)
        assert implied[3] == 0.0


@pytest.mark.parametrize("neutral", [True, False])
def test_a_market_by_simulation_has_an_honest_error(neutral):
    def solve(**options):
        return make_harmenberg_notebook(
            LivPrb=0.95, DiscFac=0.97, AgentCount=500, aGridCount=200, T_sim=300, **options
        ).solve()

    exact, runs = (
        solve(),
        [solve(method="simulation", neutral_measure=neutral, seed=seed) for seed in range(25)],
    )
    capital, error = np.array([x.K for x in runs]), np.mean([x.K_se for x in runs])
    assert exact.K_se is None
    assert error == pytest.approx(capital.std(ddof=1), rel=0.4)
    assert abs(capital.mean() - exact.K) < 4 * error / 5 + 2e-4 * exact.K
    assert solve(method="simulation", neutral_measure=neutral, seed=0).K == runs[0].K
    richer = solve(method="simulation", neutral_measure=neutral, seed=0, TFP=3.0)
    assert richer.K_se / richer.K == pytest.approx(runs[0].K_se / runs[0].K, rel=0.01)


def test_the_error_of_a_mean_of_few_batches_is_the_textbooks():
    values = np.random.default_rng(0).normal(size=(4, 2))
    means, errors = estimate_means(values, np.ones(4))
    assert means == pytest.approx(values.mean(axis=0))
    assert errors == pytest.approx(values.std(axis=0, ddof=1) / 2.0)
