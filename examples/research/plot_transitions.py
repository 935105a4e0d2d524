"""
Transition paths
================

The notebook's economy after a fall in productivity that fades, and after a lasting rise in
permanent income risk. The linear response to the slump is close to the exact one. More risk
builds capital slowly, and consumption first falls to pay for it.
"""

import matplotlib.pyplot as plt
import numpy as np

from hark_pin.calibrations import make_harmenberg_notebook

market = make_harmenberg_notebook(progress=False)
slump = {"TFP": -0.1 * 0.9 ** np.arange(300)}
exact, linear = (market.calc_transition(slump, T=400, linear=flag) for flag in (False, True))
riskier = market.calc_transition(permanent={"PermShkStd": 0.01}, T=800)
print(exact)
print(f"\nMore risk takes capital from {riskier.before.K:.2f} to {riskier.after.K:.2f}.")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
exact.plot(left, ["K", "Y", "C"])
left.plot(100 * (linear.series["K"] / linear.before.K - 1), "k:", label="K, linear")
left.set(title="Productivity falls by 10%", xlim=(0, 150))
left.legend()
riskier.plot(right, ["K", "Y", "C"]).set(title="Permanent risk rises", xlim=(0, 400))
plt.show()
