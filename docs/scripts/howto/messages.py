"""
Act on a warning or an error
============================

hark_pin warns when it cannot reach the accuracy that you asked for, and raises an error
when it has no right number to give. Each message names the cause, the value and a fix.
:doc:`/reference/errors` lists the common ones.
"""

# %%
# A warning
# ---------
#
# This agent's grid is told to stop at assets of 20, and its patient households save
# far more. The script catches the warnings only so that it can print them.

import warnings

import hark_pin

agent = hark_pin.PINIndShockConsumerType(
    cycles=0, DiscFac=0.985, PermGroFac=[1.0], aGridMax=20
)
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
    agent.aGridMax = None
    steady = agent.calc_steady_state()
print(f"Assets were {rough.A:.3f} on the short grid, and are {steady.A:.3f}.")

# %%
# An error
# --------
#
# All of the package's errors are subclasses of `~hark_pin.HarkPinError`. A call that
# raises one leaves your agents as they were.

agent.PermGroFac = [1.03]
try:
    agent.calc_steady_state()
except hark_pin.HarkPinError as error:
    print(f"{type(error).__name__}: {error}")
