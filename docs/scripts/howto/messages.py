"""
Act on a warning or an error
============================

hark_pin warns when a number may be wrong, and raises an error when it has none to give.
Each message names the cause, the value and a fix. :doc:`/reference/errors` lists the
common ones.
"""

# %%
# A warning
# ---------
#
# HARK's solver stops its grid at assets of 20 by default, and this patient household
# saves far more. The script catches the warnings only so that it can print them.

import warnings

import hark_pin

agent = hark_pin.PINIndShockConsumerType(cycles=0, DiscFac=0.985, PermGroFac=[1.0])
agent.solve()
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    rough = agent.calc_steady_state()
for warning in caught:
    print(f"{warning.category.__name__}: {warning.message}")

# %%
# Follow the advice, and the warning goes. To be sure that none goes unseen in a long
# run, turn hark_pin's warnings into errors.

with warnings.catch_warnings():
    warnings.simplefilter("error", hark_pin.HarkPinWarning)
    agent.solve(compiled=True)
    steady = agent.calc_steady_state()
print(f"Assets were {rough.A:.3f} on the short grid, and are {steady.A:.3f}.")

# %%
# An error
# --------
#
# All of the package's errors are subclasses of `~hark_pin.HarkPinError`. A call that
# raises one leaves your agents as they were.

agent.DiscFac = 0.9
try:
    agent.calc_steady_state()
except hark_pin.HarkPinError as error:
    print(f"{type(error).__name__}: {error}")
