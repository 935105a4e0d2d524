"""
Add a shock or a state of your own
==================================

To find a :term:`steady state`, hark_pin runs your class's simulation steps once, from
every point of a grid and for every combination of their draws. So it must be able to
list your draws and your states. This page shows how to write each. Both classes keep
the standard solver, so their households do not foresee what the steps add;
:doc:`own_type` has a solver too.
"""

# %%
# A shock
# -------
#
# Here 2% of households get a gift of twice their permanent income. Draw from a discrete
# HARK distribution that is an attribute of the agent, once for all households. Draws
# from ``self.RNG`` or from a continuous distribution cannot be listed, and are refused.

import numpy as np
from HARK.distributions import DiscreteDistribution

from hark_pin import PINIndShockConsumerType


class HeirConsumerType(PINIndShockConsumerType):
    def get_shocks(self):
        super().get_shocks()
        self.shocks["TranShk"] += self.GiftDstn.draw(self.AgentCount)


gifts = DiscreteDistribution(np.array([0.98, 0.02]), np.array([0.0, 2.0]))
heir = HeirConsumerType(cycles=0, GiftDstn=gifts)
print(f"Mean income, with gifts: {heir.calc_steady_state().calc_mean('yNrm'):.3f}")

# %%
# A state
# -------
#
# Here an employer pays a share of permanent income into a fund, and each period a fifth
# of the fund is paid out as cash. Any array other than ``aNrm`` that carries something
# into the next period is a state. It must be :term:`normalised`, so divide what is
# carried over by ``PermShk``. Set it in ``sim_birth``, and give its grid in
# ``state_grids``.


class FundConsumerType(PINIndShockConsumerType):
    state_vars = [*PINIndShockConsumerType.state_vars, "fundNrm"]

    def sim_birth(self, which_agents):
        super().sim_birth(which_agents)
        self.state_now["fundNrm"][which_agents] = 0.0

    def get_states(self):
        super().get_states()
        fund = self.state_prev["fundNrm"] / self.shocks["PermShk"]
        self.state_now["mNrm"] += 0.2 * fund
        self.state_now["fundNrm"] = 0.8 * fund + self.FundRte


saver = FundConsumerType(
    cycles=0, FundRte=0.05, state_grids={"fundNrm": np.linspace(0.0, 1.0, 11)}
)
steady = saver.calc_steady_state()
print(f"Assets {steady.A:.3f}, and the fund {steady.calc_mean('fundNrm', power=1):.3f}")

# %%
# Both are aggregates per unit of permanent income, which is what :term:`power` 1 means.
# A state can also be the output of a :term:`Jacobian`. Here is the fund's response to a
# higher contribution at date 0.

(FundJac,) = saver.calc_jacobian("FundRte", T=5, outputs=["fundNrm"])
print(FundJac[:, 0].round(3))

# %%
# :doc:`/reference/own_types` has the remaining rules.
