"""Published economies, each returned as an unsolved market or population.

Keyword arguments override the market's parameters or, for every type, the agents'.
"""

from hark_pin.calibrations.cst import make_cst, make_cst_krusell_smith, make_cstw_mpc, make_ks_jedc
from hark_pin.calibrations.life_cycle import make_cstw_life_cycle
from hark_pin.calibrations.permanent_aggregate import make_cstw_aggregate, make_sticky_expectations
from hark_pin.calibrations.published import compare_with_published
from hark_pin.calibrations.stationary import (
    make_druedahl_hanc,
    make_harmenberg_notebook,
    make_harmenberg_paper,
)

__all__ = [
    "compare_with_published",
    "make_cst",
    "make_cst_krusell_smith",
    "make_cstw_aggregate",
    "make_cstw_life_cycle",
    "make_cstw_mpc",
    "make_druedahl_hanc",
    "make_harmenberg_notebook",
    "make_harmenberg_paper",
    "make_ks_jedc",
    "make_sticky_expectations",
]
