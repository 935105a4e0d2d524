"""
Choose a method and its accuracy
================================

Use the :term:`steady state`, unless you need individual histories or your model is
outside its reach.

.. list-table::
   :header-rows: 1

   * - You want
     - Use
   * - Aggregates, wealth shares, MPCs or welfare in the long run
     - ``calc_steady_state()``
   * - A check on those, or the sampling error of a finite population
     - ``simulate_aggregates()``, with ``neutral_measure=True``
   * - A panel or a cross-section of true households
     - ``simulate_aggregates(panel=True)`` or ``cross_section=True``, with
       ``neutral_measure=False``
   * - A risky return that is common to all, or :doc:`steps that a grid cannot follow
       </reference/own_types>`
     - HARK's ``simulate()``, with ``neutral_measure=True``
   * - Preferences or a budget that HARK lacks
     - :doc:`HouseholdModel <declare>`
   * - Several states, with choices that you have already solved for
     - :doc:`ScalingModel <scaling_model>`
   * - The transition matrix itself
     - :doc:`calc_transition_matrix() <matrices>`
"""

# %%
# Set the accuracy
# ----------------
#
# The grid of assets :doc:`is made finer </explanation/accuracy>` until the estimated
# error in ``A`` is under the share ``aGridTolerance`` of it. The default is 1e-4.

from hark_pin import PINIndShockConsumerType
from hark_pin.calibrations import make_harmenberg_notebook

for tolerance in (1e-4, 1e-6):
    agent = PINIndShockConsumerType(cycles=0, aGridTolerance=tolerance)
    steady = agent.calc_steady_state()
    print(f"Tolerance {tolerance:.0e}: A {steady.A:.7f}, error {steady.A_error:.0e}")

# %%
# ``aGridTolerance``, ``aGridCount`` and ``aGridMax`` set the grid of the
# :term:`compiled solver` and of the steady state. HARK's ``aXtraCount`` and
# ``aXtraMax`` set only the grid of HARK's ``solve()``.
#
# Check it by simulation
# ----------------------
#
# :doc:`The compiled simulation </explanation/simulation>` estimates the same
# aggregates, with standard errors.

agent.neutral_measure = True
print(agent.simulate_aggregates(AgentCount=10_000, T_sim=2000, seed=0))

# %%
# A market can simulate too. By default it uses the steady state, which it calls
# ``method="matrix"``.

computed = make_harmenberg_notebook().solve()
simulated = make_harmenberg_notebook(method="simulation", T_sim=500).solve()
print(f"Computed:  K {computed.K:.3f}, grid error {computed.K_error:.3f}")
print(f"Simulated: K {simulated.K:.3f}, standard error {simulated.K_se:.3f}")

# %%
# To see what the :term:`neutral measure` buys, give the market
# ``neutral_measure=False``. It then works on a :term:`joint grid`, or by ordinary
# simulation.
