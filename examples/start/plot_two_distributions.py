"""
Weighting by income
===================

This is figure 3.1 of Harmenberg (2020), and the idea behind the :term:`neutral
measure`. A good permanent shock raises a household's weight in the aggregate, and
lowers its ratio of wealth to income. So the distribution that matters for aggregates
lies to the left of the one across households. The argument :term:`power` chooses
between them.
"""

import matplotlib.pyplot as plt

from hark_pin.calibrations import make_harmenberg_paper

steady = make_harmenberg_paper().solve().steady_state
print(f"Mean wealth ratio across households: {steady.calc_mean('aNrm', power=0):.2f}")
print(f"Weighted by permanent income:        {steady.calc_mean('aNrm', power=1):.2f}")
print(f"Covariance of cNrm and pLvl: {steady.calc_income_covariance('cNrm'):.3f}")

steady.plot()
plt.show()
