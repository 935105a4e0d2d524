"""Every benchmark by name: what it is called in the manual, and what measures it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain

from benchmarks import (
    accuracy,
    aggregate_shocks,
    choices,
    declared,
    drop_in,
    equilibrium,
    first_run,
    fiscal,
    jacobians,
    jobs,
    methods,
    monte_carlo,
    own_solvers,
    paths,
    saving_rule,
    scaling,
    sizes,
    sticky,
    threads,
    wealth,
)
from benchmarks.harness import Race, Row

Run = Callable[[], Iterable[Race | Row]]


@dataclass(frozen=True)
class Benchmark:
    """``prepare`` makes our side of the job, if its compile time and memory are measured too."""

    title: str
    run: Run
    prepare: Callable[[], jobs.Job] | None = None


def _in_turn(*runs: Run) -> Run:
    return lambda: chain.from_iterable(run() for run in runs)


_GROWTH = _in_turn(
    equilibrium.run_types,
    equilibrium.run_ages,
    sizes.run_markov,
    sizes.run_long_life,
    monte_carlo.run_periods,
    aggregate_shocks.run_sizes,
)
_LARGE = _in_turn(sizes.run_fit_memory, sizes.run_long_life_memory, sizes.run_many_states)
SPEED = {
    "notebook": Benchmark("Equilibrium, permanent shocks", equilibrium.run_notebook, jobs.notebook),
    "hanc": Benchmark("Equilibrium, persistent income", equilibrium.run_hanc, jobs.hanc),
    "life_cycle": Benchmark("Life cycle", equilibrium.run_life_cycle, jobs.life_cycle),
    "portfolio": Benchmark("Life cycle, portfolio or bequests", choices.run_lives, choices.life),
    "hours": Benchmark("Steady state with hours", choices.run_hours, choices.hours_at_rest),
    "chains": Benchmark("Steady state, persistent income", equilibrium.run_chains),
    "matrices": Benchmark("compute_pe_steady_state", drop_in.run_steady_states),
    "declared": Benchmark("A household that you declare", declared.run, declared.at_rest),
    "preference_shocks": Benchmark("Preference shocks", scaling.run_preference_shocks),
    "durables": Benchmark("A model with two assets", scaling.run_durables),
    "wealth": Benchmark("Wealth shares, and their fit", wealth.run, jobs.wealth),
    "markov_gini": Benchmark("Gini, Markov states", sizes.run_markov_against_hark, jobs.markov),
    "life_cycle_fit": Benchmark("Fit of 21 life cycles", sizes.run_life_cycle_fit),
    "permanent_jacobians": Benchmark("Jacobians, permanent shocks", jacobians.run_permanent),
    "jacobians": Benchmark("Jacobians, persistent income", jacobians.run, jobs.jacobians),
    "life_cycle_jacobians": Benchmark("Jacobians, life cycle", jacobians.run_life_cycle),
    "hours_jacobians": Benchmark(
        "Jacobians with hours", choices.run_hours_jacobians, choices.hours_jacobians
    ),
    "paths": Benchmark("Path, persistent income", paths.run_paths, paths.path),
    "transitions": Benchmark("Transition of a market", paths.run_transitions, paths.transition),
    "reform": Benchmark("Pension reform", fiscal.run_reform, fiscal.reform),
    "krusell_smith": Benchmark("Krusell-Smith", aggregate_shocks.run, jobs.krusell_smith),
    "markov_economy": Benchmark("Permanent aggregate shocks", sticky.run_against_hark),
    "monte_carlo": Benchmark("Simulation, equal size", monte_carlo.run, jobs.monte_carlo),
    "simulate": Benchmark("simulate, neutral measure", drop_in.run_simulations),
    "monte_carlo_noise": Benchmark("Simulation, equal noise", monte_carlo.run_noise),
    "saving_rule": Benchmark("Noise in HARK's saving rule", saving_rule.run),
    "government": Benchmark("Equilibrium, government", fiscal.run_equilibria, fiscal.equilibrium),
    "chosen_methods": Benchmark(
        "Some methods", _in_turn(methods.run_chosen, fiscal.run_long_lives)
    ),
    "methods": Benchmark("Every method of every type", methods.run),
    "growth": Benchmark("How time grows with size", _GROWTH),
    "large": Benchmark("Large jobs", _LARGE),
    "sticky": Benchmark("Sticky expectations", sticky.run_full_size),
    "threads": Benchmark("Two threads against one", threads.run),
    "first_run": Benchmark("The first run", first_run.run),
}
# These do not depend on the machine, and are not recorded.
ACCURACY = {
    "accuracy": Benchmark("The error of mean assets", accuracy.run),
    "choice_accuracy": Benchmark("The same, with more to choose", choices.run_accuracy),
    "solver_accuracy": Benchmark("The same, with HARK's solvers", own_solvers.run),
    "jacobian_accuracy": Benchmark("The error of Jacobians", accuracy.run_jacobians),
    "path_accuracy": Benchmark("The error of paths", paths.run_accuracy),
}
BENCHMARKS = SPEED | ACCURACY
