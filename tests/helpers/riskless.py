"""A household with no risk, so patient that it never meets its limit, has a closed form."""

import numpy as np

SHOCKS = ("DiscFac", "Rfree", "LivPrb", "PermGroFac", "wage")


def describe_riskless(tail_index, CRRA=2.0, Rfree=1.06, LivPrb=0.98, PermGroFac=1.0):
    """The parameters under which wealth has a Pareto tail of this index."""
    growth = LivPrb ** (-1.0 / tail_index)
    return {
        "cycles": 0,
        "CRRA": CRRA,
        "DiscFac": growth**CRRA / (Rfree * LivPrb),
        "Rfree": [Rfree],
        "LivPrb": [LivPrb],
        "PermGroFac": [PermGroFac],
        "PermShkStd": [0.0],
        "TranShkStd": [0.0],
        "PermShkCount": 1,
        "TranShkCount": 1,
        "UnempPrb": 0.0,
        "kLogInitMean": -np.inf,
        "progress": False,
    }


def follow_riskless(parameters, shock, path):
    """Consumption and assets by date, per unit of steady-state permanent income."""
    steady = {x: np.ravel(parameters.get(x, 1.0))[0] for x in SHOCKS}
    dated = [steady | {shock: steady[shock] + change} for change in path]

    def calc_kept(x):
        return (x["DiscFac"] * x["LivPrb"] * x["Rfree"]) ** (1 / parameters["CRRA"]) / x["Rfree"]

    gross, lives, growth = steady["Rfree"], steady["LivPrb"], steady["PermGroFac"]
    mpc, human = 1 - calc_kept(steady), growth / (gross - growth)
    income = unit = (1 - lives) * growth / (1 - lives * growth)
    assets = income * (1 - mpc - mpc * human) / (1 - (1 - mpc) * gross * lives)
    rules = []
    for x in dated[::-1]:
        rules.insert(0, (mpc, human))
        mpc = 1 / (1 + calc_kept(x) / mpc)
        human = x["PermGroFac"] * (x["wage"] + human) / x["Rfree"]
    rows = []
    for x, (mpc, human) in zip(dated, rules):
        income = x["PermGroFac"] * (x["LivPrb"] * income + 1 - x["LivPrb"])
        cash = x["Rfree"] * x["LivPrb"] * assets + x["wage"] * income
        eaten = mpc * (cash + human * income)
        assets = cash - eaten
        rows.append((eaten, assets))
    return np.array(rows).T / unit


def calc_riskless_jacobians(parameters, shock, horizon):
    """By complex steps, which have no rounding error."""
    columns = [follow_riskless(parameters, shock, x).imag for x in 1e-20j * np.eye(horizon)]
    return np.stack(columns, axis=-1) / 1e-20
