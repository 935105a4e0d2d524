"""
Transition paths
================

This follows the economy of :term:`Harmenberg's notebook` after a fall in productivity
that fades, and after a lasting rise in permanent income risk. The linear response to
the slump is close to the nonlinear one. More risk builds capital slowly, and
consumption first falls to pay for it.
"""

import matplotlib.pyplot as plt
import numpy as np

from hark_pin.calibrations import make_harmenberg_notebook

market = make_harmenberg_notebook(progress=False)
slump = {"TFP": -0.1 * 0.9 ** np.arange(300)}
nonlinear = market.calc_transition(slump, T=400)
linear = market.calc_transition(slump, T=400, linear=True)
riskier = market.calc_transition(permanent={"PermShkStd": 0.01}, T=800)
print(nonlinear.series.loc[[0, 1, 10, 50, 200], ["K", "Y", "C", "R", "wRte"]].round(4))
print(f"More risk takes capital from {riskier.before.K:.2f} to {riskier.after.K:.2f}.")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
nonlinear.plot(left, ["K", "Y", "C"])
left.plot(100 * (linear.series["K"] / linear.before.K - 1), "k:", label="K, linear")
left.set(title="Productivity falls by 10%", xlim=(0, 150))
left.legend()
riskier.plot(right, ["K", "Y", "C"]).set(title="Permanent risk rises", xlim=(0, 400))
plt.show()
