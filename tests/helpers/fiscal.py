"""Economies with a government, and Diamond's closed form."""

import numpy as np

import hark_pin as pin

YOUTH = {"cycles": 0, "CRRA": 2.0, "DiscFac": 0.96, "LivPrb": [0.98], "PermGroFac": [1.0]}
YOUTH |= {"PermShkStd": [0.1], "TranShkStd": [0.2], "PermShkCount": 5, "TranShkCount": 5}
YOUTH |= {"UnempPrb": 0.05, "IncUnemp": 0.3, "NewbornTransShk": True, "kLogInitMean": -np.inf}
YOUTH |= {"pLogInitMean": 0.0, "pLogInitStd": 0.0}


def make_life(working, retired, **changes):
    """The parameters of a life in which nothing is risky after so many ages of work."""
    ages, risky = working + retired, [1.0] * (working - 1) + [0.0] * (retired + 1)
    life = {"cycles": 1, "T_cycle": ages, "T_retire": working - 1, "Rfree": [1.03] * ages}
    life |= {
        "LivPrb": [0.998] * working + [0.96] * (retired - 1) + [0.0],
        "PermGroFac": [1.0] * ages,
    }
    life |= {"PermShkStd": [0.1 * x for x in risky], "TranShkStd": [0.2 * x for x in risky]}
    return YOUTH | life | {"UnempPrbRet": 0.0, "IncUnempRet": 0.0} | changes


SIXTY = make_life(40, 20, DiscFac=0.97, PermGroFac=[1.02] * 25 + [1.0] * 35)
SHORT = make_life(4, 2, DiscFac=0.9, PermShkCount=3, TranShkCount=3, aXtraCount=100, aXtraMax=50)
SHORT |= {"PermGroFac": [1.1, 1.2, 1.0, 0.95, 1.0, 1.0]}
GROWING = {"PermGroFacAgg": 1.03, "PopGroFac": 1.02}


def make_market(parameters, kind=pin.PINIndShockConsumerType, DeprRte=0.08, **government):
    agents = [kind(**parameters)]
    return pin.AiyagariMarket(agents, DeprRte=DeprRte, government=pin.Government(**government))


ALPHA, BETA, BIRTHS = 0.3, 0.8, 1.2


def make_diamond(**government):
    """The young work, and the old do not. Before them is a child who earns next to nothing.

    It is there because HARK takes ``T_retire=0`` for no retirement.
    """
    riskless = {"PermShkCount": 1, "TranShkCount": 1, "UnempPrb": 0.0, "CRRA": 1.0, "DiscFac": BETA}
    life = make_life(2, 1, **riskless, LivPrb=[1.0, 1.0, 0.0], PopGroFac=BIRTHS)
    life |= {"PermGroFac": [1e9, 1.0, 1.0], "pLogInitMean": -2.0 * np.log(1e9)}
    market = make_market(life, DeprRte=1.0, **{"PensionRte": 0.0} | government)
    market.CapShare = ALPHA
    return market


def follow_diamond(capital, pensions):
    """Capital per worker at each date, and what the young and the old consume."""
    rows = []
    for today, tomorrow in zip(pensions, pensions[1:]):
        wage, gross = (1 - ALPHA) * capital**ALPHA, ALPHA * capital ** (ALPHA - 1)
        kept = (1 - today / BIRTHS) * wage
        later = BETA * kept / (BIRTHS * (1 + BETA) + tomorrow * (1 - ALPHA) / ALPHA)
        rows.append((capital, kept - BIRTHS * later, gross * BIRTHS * capital + today * wage))
        capital = later
    return np.array(rows).T
