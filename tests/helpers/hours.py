"""Households that choose their hours, and sequence-jacobian's own for comparison."""

import numpy as np

import hark_pin as pin

NEWBORNS = {"kLogInitMean": -np.inf, "NewbornTransShk": True}
WORKER = NEWBORNS | {"cycles": 0, "DiscFac": 0.96, "PermGroFac": [1.0], "Rfree": [1.03]}
WORKER |= {"PermShkStd": [0.1], "TranShkStd": [0.2], "PermShkCount": 5, "TranShkCount": 5}
WORKER |= {"UnempPrb": 0.0, "LbrDisutil": 1.0, "Frisch": 0.5}
SMALL = {"cycles": 0, "PermShkCount": 3, "TranShkCount": 3, "LivPrb": [0.9], "TranShkStd": [0.3]}
LIFE = SMALL | {"cycles": 1, "T_cycle": 5, "LivPrb": [0.99, 0.97, 0.9, 0.8, 0.0], "T_retire": 3}
LIFE |= {"PermGroFac": [1.1, 1.05, 1.0, 0.8, 0.9], "Rfree": [1.01, 1.02, 1.04, 1.05, 1.0]}
LIFE |= {"PermShkStd": [0.1, 0.2, 0.1, 0, 0], "TranShkStd": [0.3, 0.2, 0.3, 0, 0]}
LIFE |= {"IncUnempRet": 0.5}
CHAIN = {"cycles": 0, "PermShkCount": 2, "TranShkCount": 3, "Mrkv_p11": [0.8]}
CHAIN |= {"LivPrb": [np.array([0.95, 0.85])], "Rfree": [np.array([1.01, 1.04])]}


def make_hank(**changes):
    return pin.PINHoursConsumerType(
        **pin.make_ar1_parameters(0.966, 0.5, 7, Rfree=1.005, DiscFac=0.9822, cycles=0)
        | {"wage": 1 / 1.2, "Frisch": 0.5, "LbrDisutil": 0.786}
        | changes
    )


def make_ssj_block(agent, points):
    """sequence-jacobian's block for an agent from `make_hank`, and its calibration."""
    from sequence_jacobian import grids, hetblocks

    def make_inputs(w, transfer):
        skill, _, Pi = grids.markov_rouwenhorst(0.966, 0.5, 7)
        a_grid, we, T = grids.agrid(500, points), w * skill, transfer * skill
        return skill, Pi, a_grid, we, T

    def add_labour(n, skill):
        ne = skill[:, None] * n
        return ne

    block = hetblocks.hh_labor.hh.add_hetinputs([make_inputs]).add_hetoutputs([add_labour])
    prices = {"r": 0.005, "w": agent.wage, "transfer": agent.Transfer}
    tastes = {"beta": agent.DiscFac, "eis": 1 / agent.CRRA, "frisch": agent.Frisch}
    return block, prices | tastes | {"vphi": agent.LbrDisutil}
