"""
Wealth shares with no simulation
================================

Table 4 of Carroll, Slacalek and Tokuoka (2014), for the economy with no aggregate shocks. The
shares are near the published ones, and far more equal than the data.
"""

import matplotlib.pyplot as plt
from HARK.Calibration.load_data import load_SCF_wealth_weights

import hark_pin
from hark_pin.calibrations import compare_with_published, cst_program, make_cst

fit = make_cst().calibrate()
# cst_program holds the authors' archived settings. It is not part of the public interface.
fits = (fit.DiscFac, fit.steady_state), cst_program.fit_on_their_grid(), cst_program.fit_converged()
tops = [0.01, 0.1, 0.2, 0.4, 0.6, 0.8]
rows = [[factor, *(100 * steady.calc_top_shares(tops))] for factor, steady in fits]
print(compare_with_published("cst_shares", *rows).round(5).to_string())

# %%
# The authors' archived program differs from the paper: log permanent shocks have a variance of
# 0.04/11 and not 0.01/4, both shocks take five equiprobable points, and the policy is linear
# between 21 points. With all three, aggregated exactly, we get their stored results. The last row
# removes the policy's error.
#
# So the shares are explained. The published discount factor is not: with the equations as printed,
# it gives about half the target assets.

agent = make_cst().agents[0]
agent.Rfree = [fit.equilibrium.R / agent.LivPrb[0]]
agent.solve(compiled=True)
steady = fit.steady_state
print(f"Assets at {agent.DiscFac}: {agent.calc_steady_state().A:.2f} against {steady.A:.2f}.")

# %%
# Their table 2 turns the variance of permanent income in the SCF into ``E[psi**2]``. It matches
# an annual death rate of 2%, which their program keeps in a comment, not the 2.5% of their model.

variances = compare_with_published("cst_second_moments").columns.astype(float)
rows = [
    [hark_pin.calc_perm_shk_second_moment(lives, x) for x in variances] for lives in (0.98, 0.975)
]
print(compare_with_published("cst_second_moments", *rows).round(3))

wealth, weights = load_SCF_wealth_weights()
steady.plot_lorenz(wealth=wealth, weights=weights).set_title("Wealth in the model and in the SCF")
plt.show()
