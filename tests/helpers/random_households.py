"""Seeded random parameters. With no ``ages`` the household lives one period that repeats."""

import numpy as np


def draw_basic(rng, ages):
    periods = ages or 1

    def by_period(low, high):
        return rng.uniform(low, high, periods).tolist()

    survival = by_period(0.85, 0.99)
    if ages:
        survival[-1] = 1e-12  # HARK's solvers need some chance.
    return {
        "cycles": int(ages > 0),
        "T_cycle": periods,
        "T_age": ages or None,
        "CRRA": rng.uniform(1.2, 8.0),
        "DiscFac": rng.uniform(0.8, 0.97),
        "Rfree": by_period(1.0, 1.04),
        "LivPrb": survival,
        "PermGroFac": by_period(0.97, 1.05) if ages else by_period(0.99, 1.008),
        "PermShkStd": by_period(0.0, 0.15),
        "TranShkStd": by_period(0.02, 0.3),
        "PermShkCount": int(rng.integers(2, 5)),
        "TranShkCount": int(rng.integers(2, 6)),
        "UnempPrb": float(rng.choice([0.0, 0.01, 0.07])),
        "IncUnemp": float(rng.choice([0.0, 0.1, 0.5])),
    }


def draw_worker(rng, ages):
    return draw_basic(rng, ages) | {
        "CRRA": rng.uniform(0.7, 6.0),
        "Frisch": np.exp(rng.uniform(-2.5, 1.0)),
        "LbrDisutil": np.exp(rng.uniform(-2.0, 3.0)),
        "wage": np.exp(rng.uniform(-1.0, 1.0)),
        "BoroCnstArt": float(rng.choice([0.0, 0.0, -0.5])),
    }


def draw_bequest(rng, ages):
    motive = {"BeqMPC": np.exp(rng.uniform(-3.0, 0.5)), "BeqInt": rng.choice([0.0, 0.1, 0.5, 2.0])}
    return draw_basic(rng, ages) | {name: float(x) for name, x in motive.items()}


def draw_portfolio(rng, ages):
    return draw_basic(rng, ages) | {
        "RiskyAvg": rng.uniform(1.03, 1.1),
        "RiskyStd": rng.uniform(0.1, 0.3),
        "RiskyCount": int(rng.integers(2, 6)),
        "sim_common_Rrisky": False,
    }


def draw_risky(rng, ages):
    share = None if rng.random() < 0.5 else rng.uniform(0.0, 1.0)
    return draw_portfolio(rng, ages) | {"RiskyShareFixed": share}
