"""A slow steady state that shares no code with the package: straight lines on a very fine grid."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


def plain_assets(agent, points=4000, top=3e4):
    """``A`` for a basic, kinked or Markov agent, over one repeating period or a life cycle."""
    model = _Model(agent, points, top)
    policies = model.solve_life() if agent.cycles else model.solve_forever()
    masses = model.follow_cohort(policies) if agent.T_age else [model.settle(policies[0])]
    grids = [policies[age % len(policies)][0] for age in range(len(masses))]
    return sum((m * a).sum() for m, a in zip(masses, grids)) / sum(m.sum() for m in masses)


class _Model:
    """A policy is ``(assets, cash[state])``. A mass is of permanent income, by state and assets."""

    def __init__(self, agent, points, top):
        self.agent, self.markov = agent, hasattr(agent, "MrkvArray")
        self.mix = agent.MrkvArray[0] if self.markov else np.ones((1, 1))
        self.states = range(len(self.mix))
        self.spacing = top ** (np.linspace(0.0, 1.0, points) ** 2) - 1.0

    def get(self, name, period, state):
        return np.ravel(getattr(self.agent, name)[period])[state]

    def list_outcomes(self, period, state, assets):
        """Probabilities, growth, returns and income, shaped ``[atom, point]``."""
        agent, dstn = self.agent, self.agent.IncShkDstn[period]
        dstn = dstn[state] if self.markov else dstn
        if hasattr(agent, "Rboro"):
            gross = np.where(assets < 0.0, agent.Rboro, agent.Rsave)
        else:
            gross = self.get("Rfree", period, state)
        psi, theta = dstn.atoms[:, dstn.pmv > 0.0, None]
        return dstn.pmv[dstn.pmv > 0.0], self.get("PermGroFac", period, state) * psi, gross, theta

    def find_floor(self, period, floor):
        needs = [-np.inf if self.agent.BoroCnstArt is None else self.agent.BoroCnstArt]
        if np.max(self.agent.LivPrb[period]) < 1e-9:
            needs.append(0.0)  # Nobody lends to those who are sure to die.
        for state in self.states:
            _, growth, gross, theta = self.list_outcomes(period, state, -1.0)
            needs.append(((floor - theta) * growth / gross).max())
        return max(needs)

    def step_back(self, period, ahead, floor):
        agent, assets = self.agent, floor + np.append(0.0, 1e-10 + self.spacing)
        if hasattr(agent, "Rboro") and floor < 0.0:
            near = self.spacing[self.spacing < -floor / 2.0]
            assets = np.sort(
                np.concatenate([assets[assets < floor / 2], -1e-10 - near, self.spacing])
            )
        marginal = []
        for state in self.states:
            prob, growth, gross, theta = self.list_outcomes(period, state, assets)
            cash = gross * assets / growth + theta
            cons = np.maximum(cash - _extend(cash, ahead[1][state], ahead[0]), 1e-14)
            marginal.append(gross * (prob @ (growth * cons) ** -agent.CRRA))
        discount = agent.DiscFac * np.ravel(agent.LivPrb[period])[:, None] + 1e-9**agent.CRRA
        cons = (discount * (self.mix @ marginal)) ** (-1.0 / agent.CRRA)
        cons[:, 0] = 0.0
        return assets, assets + cons

    def solve_life(self):
        policies = [(np.zeros(2), np.tile([0.0, 1.0], (len(self.mix), 1)))]
        for period in reversed(range(self.agent.T_cycle)):
            floor = self.find_floor(period, policies[0][0][0])
            policies.insert(0, self.step_back(period, policies[0], floor))
        return policies

    def solve_forever(self):
        floor = 0.0
        while abs(floor - (floor := self.find_floor(0, floor))) > 1e-14:
            pass
        policy = (floor + np.array([0.0, 0.9]), np.tile([floor, floor + 1.0], (len(self.mix), 1)))
        policy = self.step_back(0, policy, floor)
        for _ in range(20_000):
            old, policy = policy[1], self.step_back(0, policy, floor)
            if np.abs((policy[1] - old) / (policy[1] - policy[0] + 1e-3)).max() < 1e-9:
                return [policy]
        raise AssertionError("the plain solver did not converge")

    def make_matrix(self, period, assets, ahead, mix, newborn=False):
        """From ``(state, assets)``, the columns, to the next period's; weighted by growth."""
        blocks = []
        for state in self.states:
            prob, growth, gross, theta = self.list_outcomes(period, state, assets)
            if newborn:
                gross = gross if np.ndim(gross) else self.get("Rfree", -1, state)
                theta = theta if self.agent.NewbornTransShk else 1.0
            knots = np.arange(ahead[0].size)
            place = _extend(gross * assets / growth + theta, ahead[1][state], knots)
            below = place.astype(int).clip(0, knots.size - 2)
            weights, columns = prob[:, None] * growth, np.indices(below.shape)[1].ravel()
            block = sum(
                sparse.csr_array(
                    ((weights * share).ravel(), (rows.ravel(), columns)), (knots.size, assets.size)
                )
                for share, rows in ((1.0 + below - place, below), (place - below, below + 1))
            )
            blocks.append([chance * block for chance in mix[:, state]])
        return sparse.bmat(blocks, format="csr")

    def make_survivors(self, period, policy, ahead):
        mix = np.ravel(self.agent.LivPrb[period])[:, None] * self.mix
        return self.make_matrix(period, policy[0], ahead, mix)

    def place_newborns(self, policy):
        dstn = self.agent.kNrmInitDstn
        shares = np.array([self.agent.MrkvPrbsInit if self.markov else [1.0]])
        return self.make_matrix(0, dstn.atoms[0], policy, shares, newborn=True) @ dstn.pmv

    def follow_cohort(self, policies):
        masses, matrix = [self.place_newborns(policies[0])], None
        for age in range(self.agent.T_age - 1):
            if self.agent.cycles or matrix is None:
                matrix = self.make_survivors(
                    age, policies[age], policies[(age + 1) % len(policies)]
                )
            masses.append(matrix @ masses[-1])
        return [mass.reshape(len(self.mix), -1) for mass in masses]

    def settle(self, policy):
        """With no deaths, a tiny death rate picks out the stationary law."""
        matrix = self.make_survivors(0, policy, policy)
        if np.min(self.agent.LivPrb[0]) == 1.0:
            matrix = matrix * (1.0 - 1e-10) / matrix[:, [0]].sum()
        system = sparse.csc_array(sparse.identity(matrix.shape[0]) - matrix)
        # Ordered by assets, the factors stay within a band.
        order = np.arange(matrix.shape[0]).reshape(len(self.mix), -1).T.ravel()
        mass = np.empty(order.size)
        mass[order] = spsolve(
            system[order][:, order], self.place_newborns(policy)[order], "NATURAL"
        )
        return mass.reshape(len(self.mix), -1)


def _extend(x, knots, values):
    slope = (values[-1] - values[-2]) / (knots[-1] - knots[-2])
    return np.interp(x, knots, values) + slope * np.maximum(x - knots[-1], 0.0)


def plain_second_moment(agent, points=6000):
    """``E[(p a)**2]`` on the agent's own solution, for newborns with no assets and ``p = 1``.

    Saving is linear but for a bounded term, so the square's recursion needs only first moments
    from a grid, and the heavy tail is exact.
    """
    dstn, cons = agent.IncShkDstn[0], agent.solution[0].cFunc
    (psi, theta), survival, gross = dstn.atoms, agent.LivPrb[0], agent.Rfree[0]
    weights, saved = dstn.pmv * psi**2, 1.0 - agent.solution[0].MPCmin
    cash = 1e7 ** (np.linspace(0.0, 1.0, points) ** 1.5) - 1.0
    assets = cash - cons(cash)

    def spread(values):
        place = _extend(values, cash, np.arange(points))
        below = place.astype(int).clip(0, points - 2)
        columns = np.indices(values.shape)[1].ravel()
        return sum(
            sparse.csc_array(
                ((weights[:, None] * share).ravel(), (rows.ravel(), columns)),
                (points, values.shape[1]),
            )
            for share, rows in ((1.0 + below - place, below), (place - below, below + 1))
        )

    moves = survival * spread(gross * assets / psi[:, None] + theta[:, None])
    newborns = (1.0 - survival) * spread(theta[:, None]).toarray()[:, 0]
    mass = spsolve(sparse.csc_array(sparse.identity(points) - moves), newborns, "NATURAL")
    rest = saved * np.minimum(cash, 1e5) - np.interp(np.minimum(cash, 1e5), cash, assets)
    inflow = 2.0 * survival * gross * (weights @ (theta / psi)) * (mass @ assets)
    inflow += (survival * mass.sum() + 1.0 - survival) * (weights @ theta**2)
    known = saved**2 * inflow + mass @ (rest**2 - 2.0 * saved * cash * rest)
    return known / (1.0 - survival * (saved * gross) ** 2)
