"""Independent answers: HARK's own simulation, and a slow, plain solver and simulator."""

import pickle
import warnings

import numpy as np
from HARK.distributions import DiscreteDistributionLabeled

import hark_pin


def solved(kind=hark_pin.PINIndShockConsumerType, compiled=True, **parameters):
    agent = kind(**({"cycles": 0} | parameters))
    agent.solve(compiled=compiled)
    return agent


def in_hark(agent, **changes):
    """HARK's own class, with the agent's parameters, shocks and solution."""
    kind = next(c for c in type(agent).__mro__ if c.__module__.startswith("HARK."))
    twin = kind(**(agent.parameters | {"neutral_measure": False} | changes))
    twin.IncShkDstn, twin.solution = agent.IncShkDstn, agent.solution
    return twin


def simulate_means(agent, households=4000, burn_in=150, periods=150, trend=1.0):
    """Run HARK's loop; return A, C and P, each as a mean and its standard error."""
    agent.AgentCount, agent.T_sim, agent.track_vars = households, burn_in + periods, []
    agent.initialize_sim()
    agent.simulate(burn_in)
    sums = np.zeros((3, households))
    for _ in range(periods):
        agent.simulate(1)
        income = agent.state_now["pLvl"] / agent.state_now["PlvlAgg"] / trend**agent.t_sim
        sums += income * agent.state_now["aNrm"], income * agent.controls["cNrm"], income
    sums /= periods
    income, root = sums[2].mean(), households**0.5
    means = {"P": (income, sums[2].std() / root)}
    for name, row in zip("AC", sums):
        ratio = row.mean() / income
        means[name] = (ratio, (row - ratio * sums[2]).std() / (root * income))
    return means


def assert_agrees(result, means, names="ACP", worst=0.03):
    """Within four standard errors, which must be small enough for that to mean something."""
    for name in names:
        mean, error = means[name]
        exact = getattr(result, name)
        assert error < worst * abs(exact), f"the simulation of {name} is too noisy to judge by"
        assert abs(exact - mean) < 4.0 * error + 2e-4 * abs(exact), (name, exact, mean, error)


def plain_consumption(agent, top=400.0, points=1500, limit=0.0):
    """Plain endogenous-grid iteration for one repeating period."""
    dstn, growth, gross = agent.IncShkDstn[0], agent.PermGroFac[0], agent.Rfree[0]
    scale, income = growth * dstn.atoms[0][:, None], dstn.atoms[1][:, None]
    assets = limit + 1e-9 + top * np.linspace(0.0, 1.0, points) ** 3
    cash, cons = np.array([limit, limit + 1e4]), np.array([0.0, 1e4])
    for _ in range(5000):
        ahead = gross * assets / scale + income
        slope = (cons[-1] - cons[-2]) / (cash[-1] - cash[-2])
        eaten = np.interp(ahead, cash, cons) + slope * np.maximum(ahead - cash[-1], 0.0)
        marginal = (
            agent.DiscFac * agent.LivPrb[0] * gross * dstn.pmv @ (scale * eaten) ** -agent.CRRA
        )
        new = np.append(0.0, marginal ** (-1.0 / agent.CRRA))
        if new.size == cons.size and np.abs(new - cons).max() < 1e-8:
            return lambda m, cash=cash, cons=cons: np.interp(m, cash, cons)
        cash, cons = np.append(limit, assets) + new, new
    raise AssertionError("the plain solver did not converge")


def draw_cross_section(agent, households=400_000, seed=0):
    """An exact sample of a perpetual-youth population: draw each age, then live up to it."""
    rng, dstn = np.random.default_rng(seed), agent.IncShkDstn[0]
    ages = np.sort((rng.geometric(1.0 - agent.LivPrb[0], households) - 1) % (agent.T_age or 10**9))
    a, p = (
        rng.choice(x.atoms[0], households, p=x.pmv)
        for x in (agent.kNrmInitDstn, agent.pLvlInitDstn)
    )
    c, y, mpc = np.empty((3, households))
    for age in range(ages[-1] + 1):
        live = slice(np.searchsorted(ages, age), None)
        psi, theta = dstn.atoms[:, rng.choice(dstn.pmv.size, a[live].size, p=dstn.pmv)]
        y[live] = theta if age or agent.NewbornTransShk else 1.0
        m = agent.Rfree[0] * a[live] / (agent.PermGroFac[0] * psi) + y[live]
        c[live], mpc[live] = agent.solution[0].cFunc.eval_with_derivative(m)
        a[live], p[live] = m - c[live], p[live] * psi * agent.PermGroFac[0] / agent.PermGroFacAgg
    order = rng.permutation(households)
    return {name: x[order] for name, x in {"a": a, "p": p, "c": c, "y": y, "mpc": mpc}.items()}


def lorenz(values, percentiles):
    held = np.append(0.0, np.sort(values).cumsum())
    return np.interp(percentiles, np.linspace(0.0, 1.0, held.size), held / held[-1])


def with_error(statistic, values, batches=40):
    parts = [statistic(part) for part in np.array_split(values, batches)]
    return statistic(values), np.std(parts, axis=0, ddof=1) / batches**0.5


def make_shocks(psi, theta, pmv, seed=3):
    atoms = np.array([psi, theta], dtype=float)
    return DiscreteDistributionLabeled(np.array(pmv), atoms, seed, var_names=["PermShk", "TranShk"])


def correlated_shocks():
    """Psi and theta move together, and psi's mean is 1.004."""
    return make_shocks([0.9, 0.9, 1.06, 1.06], [0.5, 1.0, 1.0, 1.4], [0.2, 0.15, 0.35, 0.3])


def snapshot(agent):
    """What a failed call must leave as it was."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {
            name: pickle.dumps(x)
            if isinstance(x, float | int | list | np.ndarray) and name != "solution"
            else id(x)
            for name, x in vars(agent).items()
            if not isinstance(x, dict)
        } | {"parameters": sorted(agent.parameters)}


# Every input differs in every period, so that a date that is off by one shows.
LIFE = {
    "cycles": 1,
    "T_cycle": 6,
    "T_age": 6,
    "LivPrb": [0.97, 0.8, 0.93, 0.7, 0.85, 0.6],
    "PermGroFac": [1.1, 1.3, 0.95, 0.6, 1.05, 0.9],
    "Rfree": [1.0, 1.15, 1.02, 1.2, 0.97, 1.06],
    "PermShkStd": [0.05, 0.25, 0.1, 0.2, 0.0, 0.15],
    "TranShkStd": [0.3, 0.05, 0.2, 0.1, 0.25, 0.0],
    "PermGroFacAgg": 1.02,
    "kLogInitMean": -1.0,
    "kLogInitStd": 0.5,
    "pLogInitStd": 0.3,
}
SEASONS = {
    "cycles": 0,
    "T_cycle": 3,
    "LivPrb": [0.97, 0.85, 0.93],
    "PermGroFac": [1.15, 0.8, 1.08],
    "Rfree": [1.0, 1.1, 1.04],
    "PermShkStd": [0.05, 0.15, 0.1],
    "TranShkStd": [0.3, 0.05, 0.2],
}
STATES = {
    "cycles": 0,
    "Rfree": [np.array([1.0, 1.08])],
    "LivPrb": [np.array([0.96, 0.88])],
    "PermGroFac": [np.array([0.98, 1.08])],
    "PermShkStd": np.array([[0.05, 0.2]]),
    "TranShkStd": np.array([[0.3, 0.1]]),
    "UnempPrb": np.array([0.1, 0.0]),
    "Mrkv_p11": [0.8],
    "Mrkv_p22": [0.7],
}
ONE_RETURN = {"Rfree": [np.full(2, 1.03)]}  # for a market, which pays that
RISKY = {
    "cycles": 0,
    "sim_common_Rrisky": False,
    "LivPrb": [0.93],
    "aXtraMax": 200,
    "aXtraCount": 80,
}
