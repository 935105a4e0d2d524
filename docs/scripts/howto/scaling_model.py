"""
Aggregate a model that is not HARK's
====================================

The :term:`neutral measure` needs only that the state, divided by permanent income,
moves without regard to that income. `~hark_pin.ScalingModel` finds the :term:`steady
state` of any such model, with up to three continuous states. You solve the model, and
give it a grid for each state, the shocks, and one period's step.

Here households save by a rule of thumb, and pay a tenth of their income into a pension
fund. The step must divide what is carried over by ``PermShk``, and must draw nothing
itself.
"""

import numpy as np
from HARK.distributions import DiscreteDistributionLabeled

from hark_pin import ScalingModel

shocks = DiscreteDistributionLabeled(
    np.full(4, 0.25),
    np.array([[0.95, 0.95, 1.05, 1.05], [0.7, 1.3, 0.7, 1.3]]),
    var_names=["PermShk", "TranShk"],
)


def step(state, shocks):
    cash = 1.02 * state["a"] / shocks["PermShk"] + 0.9 * shocks["TranShk"]
    pension = 0.9 * state["pension"] / shocks["PermShk"] + 0.1 * shocks["TranShk"]
    return {"a": 0.7 * np.maximum(cash - 0.7, 0.0), "pension": pension}


grids = {"a": np.linspace(0, 2.5, 61), "pension": np.linspace(0, 2.2, 25)}
model = ScalingModel(grids, shocks, step, newborn={"a": 0, "pension": 0}, LivPrb=0.97)
steady = model.calc_steady_state()
print(steady)

# %%
# Each state has a :term:`level`, whose name ends in ``Lvl``.

print(f"The variance of pension wealth: {steady.calc_variance('pensionLvl'):.3f}")

# %%
# Ages, and newborns who differ
# -----------------------------
#
# Give ``newborn`` as a distribution with a variable for each state, and ``LivPrb`` as a
# list that ends with 0. The step then finds the age in ``state["t_age"]``.

newborn = DiscreteDistributionLabeled(
    np.array([0.8, 0.2]), np.array([[0.0, 1.0], [0.0, 0.0]]), var_names=["a", "pension"]
)
survival = [0.99, 0.98, 0.95, 0.9, 0.0]
cohorts = ScalingModel(grids, shocks, step, newborn, LivPrb=survival)
by_age = cohorts.calc_steady_state().calc_profile("age")
print(by_age[["population", "aLvl"]].round(3))

# %%
# Accuracy and time
# -----------------
#
# Your grids are used as you give them. Each aggregate's error is estimated from coarser
# grids, and from any jump in the step. A warning comes if it is over ``tolerance``, or
# if households leave a grid. Three continuous states need more points than one or two
# for the same error, since they are interpolated by lines and not by cubics.
#
# Shares and quantiles of levels take seconds for thousands of points, and a minute for
# tens of thousands. :doc:`The durables example </gallery/methods/plot_durables>` is a
# full model, with a solver and a fixed cost.
