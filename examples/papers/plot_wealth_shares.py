"""
CST's wealth shares
===================

Carroll, Slacalek and Tokuoka (2014), or :term:`CST`, ask how much inequality of wealth
comes from permanent and transitory shocks to income. Their households are alike at
birth, work for 40 years on average, and save in a firm's capital. This replicates their
table 4 for the economy with no aggregate shocks. They simulated, and we compute the
:term:`steady state`.

`~hark_pin.calibrations.make_cst` builds the market with the parameters of their table
3. ``calibrate`` finds the discount factor that gives their ratio of capital to
quarterly output.
"""

import matplotlib.pyplot as plt
from HARK.Calibration.load_data import load_SCF_wealth_weights

from hark_pin.calibrations import compare_with_published, make_cst

fit = make_cst().calibrate()
steady = fit.steady_state
print(f"The discount factor {fit.DiscFac:.4f} gives K/Y = {fit.KtoY:.2f}.")

# %%
# The percent of all wealth that is held by the richest 1%, 10% and so on:

table = compare_with_published("cst_shares").loc[["Published"]].drop(columns="DiscFac")
table.loc["Ours"] = 100 * steady.calc_top_shares([0.01, 0.1, 0.2, 0.4, 0.6, 0.8])
print(table.round(1))

# %%
# Our shares are a little lower, and their discount factor is 0.9888. The authors'
# archived program differs from the parameters that the paper prints, and :doc:`the next
# example <plot_cst_program>` shows that this explains the shares.
#
# In both, wealth is far more equal than in the :term:`SCF`. :doc:`A spread of discount
# factors </howto/calibrate>` closes that gap.

wealth, weights = load_SCF_wealth_weights()
ax = steady.plot_lorenz(wealth=wealth, weights=weights)
ax.set_title("Wealth in the model and in the SCF")
plt.show()
