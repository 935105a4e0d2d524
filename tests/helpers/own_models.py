"""Households that the compiled solver knows nothing about."""

from copy import deepcopy

import numpy as np
from HARK.ConsumptionSaving.ConsBequestModel import BequestWarmGlowConsumerType
from HARK.ConsumptionSaving.ConsIndShockModel import ConsumerSolution, IndShockConsumerType
from HARK.interpolation import LinearInterp

import hark_pin as pin


class Giver(pin.NeutralMeasureMixin, BequestWarmGlowConsumerType):
    pass


def solve_with_wealth_in_utility(
    solution_next, IncShkDstn, LivPrb, DiscFac, CRRA, Rfree, PermGroFac, aXtraGrid, Status
):
    """Utility is that of consumption, plus Status times that of one more than assets."""
    assets = np.append(0.0, aXtraGrid)
    growth, income = PermGroFac * IncShkDstn.atoms[0], IncShkDstn.atoms[1]
    later = solution_next.cFunc(Rfree * assets[:, None] / growth + income)
    worth = DiscFac * LivPrb * Rfree * (growth * later) ** -CRRA @ IncShkDstn.pmv
    cons = (worth + Status * (1.0 + assets) ** -CRRA) ** (-1.0 / CRRA)
    function = LinearInterp(np.append(0.0, assets + cons), np.append(0.0, cons))
    solution = ConsumerSolution(cFunc=function, mNrmMin=0.0)
    solution.distance_criteria = ["cFunc"]
    return solution


class Proud(pin.PINIndShockConsumerType):
    default_ = deepcopy(IndShockConsumerType.default_) | {"solver": solve_with_wealth_in_utility}
    time_inv_ = [*IndShockConsumerType.time_inv_, "Status"]

    def pre_solve(self):
        self.construct("solution_terminal")

    def post_solve(self):
        """HARK's search for target wealth is for its own preferences."""


def with_own_steps(base):
    """A class whose steps are its own, and do just what its parent's do."""
    return type("Stepping", (base,), {"get_shocks": lambda self: base.get_shocks(self)})


def with_own_solver(base):
    """The same for its solver."""
    return type("Solving", (base,), {"post_solve": lambda self: None})


SMALL = {"cycles": 0, "PermShkCount": 3, "TranShkCount": 3, "LivPrb": [0.9], "tolerance": 1e-10}
SMALL |= {"aXtraCount": 60, "aXtraMax": 200, "pLogInitStd": 0.3}
PORTFOLIO = {"sim_common_Rrisky": False, "RiskyCount": 3, "ShareCount": 11, "RiskyStd": 0.3}
PORTFOLIO |= {"aXtraCount": 200}
MODELS = {
    "bequest": (with_own_solver(Giver), {"BeqMPC": 0.3, "BeqInt": 0.3}),
    "portfolio": (with_own_solver(pin.PINPortfolioConsumerType), PORTFOLIO),
    "tastes": (pin.PINPrefShockConsumerType, {"PrefShkCount": 3, "PrefShk_tail_N": 0}),
    "own solver": (Proud, {"Status": 0.3}),
    "labour": (pin.PINLaborIntMargConsumerType, {}),
}


def make(name, compiled=False, **changes):
    kind, parameters = MODELS[name]
    agent = kind(**SMALL | parameters | changes)
    agent.solve(compiled=compiled)
    return agent
