"""Transitions and blocks of markets whose households have a solver or steps of their own."""

import numpy as np
import pytest

import hark_pin as pin
from tests.helpers.own_models import SMALL, with_own_solver, with_own_steps

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::RuntimeWarning")]
BASE = pin.PINIndShockConsumerType
FINE = SMALL | {"aXtraCount": 600, "BoroCnstArt": -0.3, "LivPrb": [0.8]}
MARKETS = {
    "K": lambda agent: pin.AiyagariMarket([agent], DeprRte=0.4),
    "R": lambda agent: pin.BondMarket([agent], 0.3),
}


@pytest.mark.parametrize(
    ("own", "name", "options"),
    [
        (with_own_solver, "K", {"permanent": {"TFP": 0.05}}),
        (with_own_solver, "R", {"shocks": {"BoroCnstArt": [0.05, 0.1]}}),
        (with_own_steps, "K", {"initial": 0.9, "linear": True}),
        (with_own_steps, "R", {"shocks": {"UnempPrb": [0.0, 0.05]}}),
    ],
)
def test_a_transition_is_that_of_the_compiled_household(own, name, options):
    paths = [MARKETS[name](x(**FINE)).calc_transition(**options, T=25) for x in (own(BASE), BASE)]
    ours, truth = (x.series[name].to_numpy() - getattr(x.before, name) for x in paths)
    assert ours == pytest.approx(truth, abs=1e-3 * np.abs(truth).max())


def test_annuities_stay_fair_in_a_block():
    blocks = [
        MARKETS["K"](x(**FINE)).make_household_block(["R", "wRte", "LivPrb"], 6)
        for x in (with_own_steps(BASE), BASE)
    ]
    for shock in ("R", "wRte", "LivPrb"):
        ours, truth = (x.jacobian["A"][shock] for x in blocks)
        assert ours == pytest.approx(truth, abs=1e-3 * np.abs(truth).max())


def test_labour_that_is_chosen_moves_along_a_path_and_the_goods_market_clears():
    loose = {"aXtraCount": 24, "aGridTolerance": 1e-3, "LivPrb": [0.8], "kLogInitMean": -np.inf}
    agent = pin.PINLaborIntMargConsumerType(**SMALL | loose | {"tolerance": 1e-8})
    market = pin.AiyagariMarket([agent], DeprRte=0.4)
    series = market.calc_transition({"TFP": [0.05, 0.02]}, T=25).series
    assert series["L"][0] > 1.005 * market.equilibrium.L
    used = series["C"] + series["K"].shift(-1) - 0.6 * series["K"]
    assert used[:-1].to_numpy() == pytest.approx(series["Y"][:-1], rel=1e-4)
    linear = market.calc_transition({"TFP": [0.05, 0.02]}, T=25, linear=True).series
    gap = series["L"][0] - market.equilibrium.L
    assert linear["L"].to_numpy() == pytest.approx(series["L"], abs=0.1 * gap)
