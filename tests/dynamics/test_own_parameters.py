"""A parameter reaches a user's solver and steps at the right date, however it is passed to them."""

from copy import deepcopy

import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsIndShockModel import ConsumerSolution
from HARK.distributions import DiscreteDistribution
from HARK.interpolation import LinearInterp

import hark_pin as pin
from tests.helpers.own_models import SMALL, Proud, with_own_steps
from tests.helpers.truths import snapshot, solved

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # HARK's solvers give them.
FINE = SMALL | {"aXtraCount": 300}


def invert(following, aXtraGrid, CRRA, growth, prob, beta, gross, income):
    """``income`` takes next period's assets with their return."""
    assets = np.append(0.0, aXtraGrid)
    held = gross * assets[:, None] / growth
    worth = (growth * following.cFunc(held + income(held))) ** -CRRA @ prob
    cons = np.append(0.0, (beta * gross * worth) ** (-1.0 / CRRA))
    solution = ConsumerSolution(LinearInterp(np.append(0.0, assets) + cons, cons), mNrmMin=0.0)
    solution.distance_criteria = ["cFunc"]
    return solution


def solve_plainly(solution_next, aXtraGrid, CRRA, PermGroFac, Atoms, Chances, Beta, Gross):
    shocks = PermGroFac * Atoms[0], Chances
    return invert(solution_next, aXtraGrid, CRRA, *shocks, Beta, Gross, lambda _: Atoms[1])


class Derived(Proud):
    """The basic household, whose solver takes few of HARK's names."""

    default_ = deepcopy(Proud.default_) | {"solver": solve_plainly}
    default_["params"]["constructors"]["Gross"] = lambda Rfree, Tax: Rfree[0] * (1.0 - Tax)
    default_["params"]["Tax"] = 0.0
    time_inv_ = [*Proud.time_inv_[:-1], "Atoms", "Chances", "Gross", "Beta"]
    default_["params"]["constructors"]["Beta"] = lambda DiscFac, LivPrb: DiscFac * LivPrb[0]

    def pre_solve(self):
        super().pre_solve()
        self.Atoms, self.Chances = self.IncShkDstn[0].atoms, self.IncShkDstn[0].pmv


class Taxed(Derived):
    def get_Rport(self):
        return super().get_Rport() * (1.0 - self.Tax)


def calc_benefit(held, size, limit):
    return size * np.clip((limit - held) / 0.1, 0.0, 1.0)


def solve_with_benefit(solution_next, aXtraGrid, CRRA, PermGroFac, IncShkDstn, Rfree, Size, Limit):
    def income(held):
        return IncShkDstn.atoms[1] + calc_benefit(held, Size, Limit)

    shocks = PermGroFac * IncShkDstn.atoms[0], IncShkDstn.pmv
    return invert(solution_next, aXtraGrid, CRRA, *shocks, 0.86, Rfree, income)


class Helped(Proud):
    default_ = deepcopy(Proud.default_) | {"solver": solve_with_benefit}
    time_inv_ = [*Proud.time_inv_[:-1], "Size", "Limit"]

    def get_states(self):
        super().get_states()
        self.state_now["mNrm"] += calc_benefit(self.state_now["bNrm"], self.Size, self.Limit)


def assert_close(ours, truth, share=1e-3):
    assert np.abs(np.subtract(ours, truth)).max() < share * np.abs(truth).max()


def test_what_is_derived_from_a_parameter_has_its_date():
    ours, truth = solved(Derived, False, **FINE), solved(**SMALL)
    shocks = ["DiscFac", "UnempPrb", "Rfree", "wage"]
    found, expected = (x.calc_jacobian(shocks, 5)[0] for x in (ours, truth))
    for shock in shocks:
        assert_close(found[shock], expected[shock], 2e-3)
    taxed = solved(Taxed, False, **FINE).calc_jacobian("Tax", 5)[0]
    assert_close(taxed, -1.03 * expected["Rfree"], 2e-3)


@pytest.mark.slow
def test_a_narrow_means_test_is_foreseen_at_any_size():
    agent = solved(Helped, False, **FINE, Size=0.05, Limit=0.3, aGridTolerance=1e-3)
    for size in (1e-3, 0.1):
        path = agent.calc_path({"Limit": [0.0, size]}, 3) - agent.calc_path({}, 3)
        # A solver that learned of it a date late would leave date 0 alone, or spend most at 1.
        assert path["C"][0] > path["C"][1] > 0.0


def test_the_wage_leaves_a_benefit_as_it_is_wherever_it_is_added():
    class Early(Helped):
        get_states = Proud.get_states

        def get_shocks(self):
            super().get_shocks()
            self.shocks["TranShk"] = self.shocks["TranShk"] + self.Size

    def make(kind, size=0.3):
        return solved(kind, False, **FINE, Size=size, Limit=1e9, aGridTolerance=1e-3)

    early, late = (make(kind).calc_jacobian("wage", 60)[1] for kind in (Early, Helped))
    assert_close(early, late)
    # Assets are homogeneous in the wage and the benefit together.
    up, same, down = (make(Early, 0.3 + x).calc_steady_state().A for x in (1e-3, 0.0, -1e-3))
    assert early[30].sum() == pytest.approx(same - 0.3 * (up - down) / 2e-3, rel=0.01)


def test_a_wage_that_the_steps_ignore_is_refused():
    class Private(pin.PINIndShockConsumerType):
        def get_shocks(self):
            growth, income = self.OwnDstn.draw(self.AgentCount)
            self.shocks.update(PermShk=self.PermGroFac[0] * growth, TranShk=income)

    agent = Private(**SMALL, OwnDstn=None)
    agent.OwnDstn = DiscreteDistribution(agent.IncShkDstn[0].pmv, agent.IncShkDstn[0].atoms)
    with pytest.raises(pin.UnsupportedModelError, match="do not draw from IncShkDstn"):
        agent.calc_jacobian("wage", 3)


def test_a_parameter_of_both_the_move_and_the_choice_is_refused():
    class Torn(Helped):
        def get_controls(self):
            super().get_controls()
            self.controls["cNrm"] *= 1.0 - self.Size / 10.0

    with pytest.raises(pin.UnsupportedModelError, match="Size acts both"):
        solved(Torn, False, **SMALL, Size=0.05, Limit=1e9).calc_path({"Size": [0.0, 0.01]}, 3)


def test_markets_and_fits_rebuild_what_depends_on_the_return_and_on_patience():
    ours, truth = Derived(**FINE), pin.PINIndShockConsumerType(**SMALL)
    before = snapshot(ours)
    with pytest.raises(pin.NoEquilibriumError):
        pin.BondMarket([ours], 0.5).solve(bracket=(0.8, 0.9))
    assert snapshot(ours) == before
    paths = [
        pin.BondMarket([x], 0.5).calc_transition({"BondsToY": [0.05]}, T=40) for x in (ours, truth)
    ]
    assert_close(*(x.series["R"] - 1.0 for x in paths), 2e-3)
    assert ours.Gross == ours.Rfree[0]
    fits = [pin.PINPopulation([x]).calibrate(AtoY=0.4).DiscFac for x in (ours, truth)]
    assert fits[0] == pytest.approx(fits[1], abs=1e-4) and ours.Beta == 0.9 * fits[0]


def test_a_benefit_that_nobody_pays_for_warns_in_a_market():
    agent = Helped(**SMALL, Size=0.05, Limit=1e9)
    with pytest.warns(pin.HarkPinWarning, match="Spending exceeds output by 5.00%"):
        pin.BondMarket([agent], 0.3).solve()


RISKY = {"sim_common_Rrisky": False, "RiskyCount": 3, "aXtraCount": 100}


def test_a_fixed_share_that_changes_is_held():
    def make(share):
        return solved(pin.PINRiskyAssetConsumerType, False, **SMALL | RISKY, RiskyShareFixed=share)

    assets, share = make(0.5).calc_jacobian("RiskyShareFixed", 60, outputs=("A", "Share"))
    up, down = (make(x).calc_steady_state().A for x in (0.501, 0.499))
    assert assets[30].sum() == pytest.approx((up - down) / 0.002, rel=5e-3)
    assert_close(share, np.eye(60))


def test_a_solution_that_consumes_nothing_is_refused():
    extreme = {"RiskyStd": 0.35, "CRRA": 5.0, "aXtraMax": 300, "aXtraCount": 80}
    agent = solved(pin.PINRiskyAssetConsumerType, False, **SMALL | RISKY | extreme)
    with pytest.raises(pin.UnsupportedModelError, match="consumes nothing"):
        agent.calc_steady_state(use_solution=True)


def test_a_declared_state_is_an_output():
    class Saver(with_own_steps(pin.PINIndShockConsumerType)):
        state_vars = [*pin.PINIndShockConsumerType.state_vars, "potNrm"]

        def sim_birth(self, which):
            super().sim_birth(which)
            self.state_now["potNrm"][which] = 0.0

        def get_states(self):
            super().get_states()
            kept = 0.5 * self.state_prev["potNrm"] / self.shocks["PermShk"]
            self.state_now["potNrm"] = kept + self.Gift

    agent = solved(Saver, **SMALL, Gift=0.1, state_grids={"potNrm": np.linspace(0.0, 0.4, 5)})
    (pot,) = agent.calc_jacobian("Gift", 3, outputs=["potNrm"])
    assert pot[:, 0] == pytest.approx((0.5 * 0.9) ** np.arange(3), rel=1e-4)


@pytest.mark.parametrize("market", [pin.AiyagariMarket, lambda x: pin.BondMarket(x, 0.2)])
def test_a_last_age_that_is_as_good_as_dead_gets_no_annuity(market):
    life = {x: [y] * 20 for x, y in (("Rfree", 1.0), ("PermGroFac", 1.0), ("PermShkStd", 0.1))}
    life |= {"TranShkStd": [0.1] * 20, "cycles": 1, "T_cycle": 20, "T_age": 20}
    agents = (pin.PINIndShockConsumerType(**life, LivPrb=[0.98] * 19 + [x]) for x in (0.0, 1e-12))
    ends, nearly = (market([x]).solve().R for x in agents)
    assert nearly == pytest.approx(ends, abs=1e-4)


@pytest.mark.parametrize("name", ["ChildBenefit", "T_bonus", "OffGrid"])
def test_a_parameter_can_be_shocked_whatever_it_is_called(name):
    steps = {}
    exec(
        "def get_shocks(self):\n"
        "    Base.get_shocks(self)\n"
        f"    self.shocks['TranShk'] = self.shocks['TranShk'] + self.{name} + self.Aid",
        {"Base": pin.PINIndShockConsumerType, "__name__": __name__},
        steps,
    )
    kind = type("Mine", (pin.PINIndShockConsumerType,), steps)
    agent = kind(**SMALL, aGridTolerance=1e-2, Aid=0.1, **{name: 0.1})
    found = agent.calc_jacobian([name, "Aid"], 2)[0]
    assert found[name] == pytest.approx(found["Aid"]) and found[name][0, 0] > 0.1


def test_a_cut_to_exactly_zero_is_not_refused_for_its_rounding():
    cuts, agent = -0.05 * np.arange(4), pin.PINIndShockConsumerType(**SMALL, UnempPrb=0.15)
    assert 0.15 + cuts[-1] < 0.0
    market = pin.AiyagariMarket([agent], DeprRte=0.3, government=pin.Government(GovToY=0.15))
    exact, near = (agent.calc_path({"UnempPrb": x * cuts}, 5)["A"] for x in (1.0, 1.0 - 1e-12))
    assert exact.to_numpy() == pytest.approx(near.to_numpy(), rel=1e-4)
    assert market.calc_transition({"GovToY": cuts}, T=30).series["G"][3] == 0.0
