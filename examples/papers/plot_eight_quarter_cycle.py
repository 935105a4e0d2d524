"""
CST: why consumption growth persists
====================================

These are figures 2 and 3 of :term:`CST`. Households in the :term:`KS-JEDC` economy
expect good and bad times to come at random, but here they are made to switch every
eight quarters. The interest rate is high throughout a good spell, and so is the growth
of consumption.
"""

import matplotlib.pyplot as plt
import numpy as np

from hark_pin.calibrations import make_ks_jedc

result = make_ks_jedc(progress=False).solve()
path = result.calc_path(np.tile([0] * 8 + [1] * 8, 40)[:-8])
path["growth"] = 100 * np.log(path["C"]).diff()
shown = path.tail(24).reset_index()

_, axes = plt.subplots(2, sharex=True, layout="constrained")
series = {
    "Consumption growth, %": shown["growth"],
    "Interest rate, %": 100 * (shown["R"] - 1),
}
for ax, (label, values) in zip(axes, series.items()):
    ax.plot(shown.index + 1, values, "o-")
    ax.axvspan(8.5, 16.5, color="0.92")
    ax.set_ylabel(label)
axes[0].axhline(0.0, color="black", linewidth=0.8)
axes[1].set_xlabel("Quarter (good times are shaded)")
plt.show()
