"""
Durables with a fixed cost of adjustment
========================================

The :term:`neutral measure` needs only that a model :term:`scales <scaling>` with
permanent income, and not that it is convex. Harmenberg names this case to show it. A
household holds liquid assets and a durable good, and loses a share of the good's value
whenever it changes it. So it waits, and then moves by a lot.

Most of the script is a small solver for that problem. `~hark_pin.ScalingModel` needs
only the function ``step``, from one period to the next.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
from HARK.distributions import (
    DiscreteDistributionLabeled,
    MeanOneLogNormal,
    combine_indep_dstns,
)
from scipy.ndimage import map_coordinates

from hark_pin import ScalingModel

R, BETA, SURVIVAL = 1.03, 0.93, 0.97
SHARE, FLOOR = 0.8, 0.05  # Utility is of c**SHARE * (d + FLOOR)**(1 - SHARE).
WEAR, COST = 0.1, 0.1  # The shares of the stock lost in a period, and on adjusting.
joint = combine_indep_dstns(*(MeanOneLogNormal(x).discretize(5) for x in (0.1, 0.25)))
shocks = DiscreteDistributionLabeled(
    joint.pmv, joint.atoms, var_names=["PermShk", "TranShk"]
)


class Rules:
    """A small solver, for CRRA 2, in cash ``m`` and the inherited durable stock ``d``.

    Grids are even in square roots. The value is kept as minus its inverse.
    """

    roots = np.linspace(0.0, 1.0, 81)
    cash, stocks = 30.0 * roots**2, 8.0 * roots**2

    def read(self, table, m, d):
        places = 80 * np.sqrt([m / 30.0, d / 8.0 + 0.0 * m])
        return map_coordinates(table, places, order=1, mode="nearest")

    def solve(self):
        m, d = np.meshgrid(self.cash, self.stocks, indexing="ij")
        value, fractions = 0.05 * (m + 0.01), np.linspace(0.0, 0.99, 60)[:, None, None]
        for _ in range(70):
            later = 0.0
            for chance, psi, theta in zip(joint.pmv, *joint.atoms):
                ahead = self.read(value, R * m / psi + theta, (1 - WEAR) * d / psi)
                later += chance / (psi * ahead)
            # Keep the stock, and choose the fraction of cash to save.
            eaten = (1.0 - fractions) * m + 1e-9
            bundle = eaten**SHARE * (d + FLOOR) ** (1.0 - SHARE)
            future = self.read(1.0 / later, fractions * m, d)
            by_saving = 1.0 / (1.0 / bundle + BETA * SURVIVAL / future)
            keep, saved = maximise(by_saving, fractions)
            # Or sell it, and choose the fraction of wealth to spend on a new one.
            spent = np.minimum(fractions[..., 0] * self.cash, 8.0)
            by_purchase = self.read(keep, self.cash - spent, spent)
            adjust, bought = maximise(by_purchase, fractions)
            gain = np.interp(m + (1.0 - COST) * d, self.cash, adjust) - keep
            value = keep + np.maximum(gain, 0.0)
        self.saved, self.bought, self.gain = saved * m, bought * self.cash, gain
        return self

    def choose(self, m, d):
        """Liquid assets and the durable stock at the end of the period."""
        adjusts, wealth = self.read(self.gain, m, d) > 0.0, m + (1.0 - COST) * d
        stock = np.where(adjusts, np.interp(wealth, self.cash, self.bought), d)
        return self.read(self.saved, np.where(adjusts, wealth - stock, m), stock), stock


def maximise(values, choices):
    """Along the first axis, by a parabola through the best three."""
    best = values.argmax(axis=0).clip(1, len(values) - 2)[None]
    low, middle, high = (np.take_along_axis(values, best + n, 0)[0] for n in (-1, 0, 1))
    slope, bend = (high - low) / 2.0, np.minimum(high + low - 2.0 * middle, -1e-300)
    move = (-slope / bend).clip(-1.0, 1.0)
    peak = middle + move * (slope + move * bend / 2.0)
    return peak, (best[0] + move) * choices.flat[1]


rules = Rules().solve()


def step(state, shocks):
    m = R * state["a"] / shocks["PermShk"] + shocks["TranShk"]
    a, d = rules.choose(m, (1.0 - WEAR) * state["d"] / shocks["PermShk"])
    return {"a": a, "d": d}


def make_model(points):
    """The jump is mostly across the stock, so that gets most of the points."""
    ends = np.arcsinh([-1.0 / 0.3, 2.5 / 0.3])
    stocks = 1.0 + 0.3 * np.sinh(np.linspace(*ends, points))
    assets = 6.0 * np.linspace(0.0, 1.0, points // 4 + 1) ** 3
    grids, newborn = {"a": assets, "d": stocks - stocks[0]}, {"a": 0.0, "d": 0.0}
    return ScalingModel(grids, shocks, step, newborn, SURVIVAL, tolerance=0.01)


def simulate(count, periods, burn_in=100):
    """Ordinary Monte Carlo: the means of a * p and d * p, over that of p."""
    rng, state = np.random.default_rng(0), {"a": np.zeros(count), "d": np.zeros(count)}
    income, sums = np.ones(count), np.zeros((3, count))
    for period in range(burn_in + periods):
        psi, theta = joint.atoms[:, rng.integers(joint.pmv.size, size=count)]
        lives = rng.random(count) < SURVIVAL
        moved = step(state, {"PermShk": psi, "TranShk": theta})
        state = {name: values * lives for name, values in moved.items()}
        income = np.where(lives, income * psi, 1.0)
        sums += (period >= burn_in) * income * [state["a"], state["d"], np.ones(count)]
    means = sums[:2].sum(axis=1) / sums[2].sum()
    spreads = (sums[:2] - np.outer(means, sums[2])).std(axis=1)
    return means, spreads / sums[2].mean() / count**0.5


# %%
# The two methods agree within two of the simulation's standard errors. Our own errors
# are cautious, being the gap to half the points. In the figure, nobody keeps a stock
# outside the white band: households drift down through it as the good wears out, and
# then jump.

if __name__ == "__main__":
    gini = make_model(101).calc_steady_state().calc_gini("dLvl")
    print(f"Gini of durables: {gini:.3f}")
    start = time.perf_counter()
    steady = make_model(161).calc_steady_state()
    middle, (means, errors) = time.perf_counter(), simulate(10_000, 400)
    end = time.perf_counter()
    print(steady)
    print(f"It took {middle - start:.2f} s. Simulating for {end - middle:.1f} s gives")
    print(f"a and d of {means.round(4)}, with standard errors of {errors.round(4)}.")

    m, d = np.meshgrid(np.linspace(0.4, 4.0, 300), np.linspace(0.0, 3.5, 300))
    plt.pcolormesh(m, d, rules.choose(m, d)[1] - d, cmap="RdBu", vmin=-2.0, vmax=2.0)
    plt.colorbar(label="Durables bought")
    plt.gca().set(
        xlabel="Cash over permanent income", ylabel="Durables over permanent income"
    )
    plt.show()
