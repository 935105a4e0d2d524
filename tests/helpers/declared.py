"""Households that are declared as a user would."""

import numpy as np

import hark_pin as pin

MARGINAL = {"vP": lambda p: -p.CRRA}


def backward(expected, grids, p):
    cNrm = (p.DiscFac * p.LivPrb * expected.vP) ** (-1 / p.CRRA)
    return {"mNrm": grids.aNrm + cNrm}


def step(plan, state, shock, p, out):
    mNrm = state.bNrm + shock.TranShk
    out.aNrm = pin.interpolate(mNrm, plan.mNrm, plan.aNrm)
    out.cNrm = mNrm - out.aNrm
    out.vP = p.Rfree * out.cNrm**-p.CRRA


def utility(out, p):
    return np.log(out.cNrm) if p.CRRA == 1 else out.cNrm ** (1 - p.CRRA) / (1 - p.CRRA)


class Saver(pin.PINDeclaredConsumerType):
    """The standard budget."""

    household_model = pin.HouseholdModel(
        backward, step, MARGINAL, least_income=lambda shock, p: shock.TranShk, utility=utility
    )


def declare(backward=backward, step=step, expected=MARGINAL, **others):
    model = pin.HouseholdModel(backward, step, expected, **others)
    return type("Mine", (pin.PINDeclaredConsumerType,), {"household_model": model})
