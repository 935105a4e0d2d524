"""The vectorised kernels, against numpy."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hark_pin.kernels.lottery import add_cash
from hark_pin.kernels.powers import raise_to_minus
from hark_pin.numerics.cubics import fit_cubics, interpolate, make_basis
from hark_pin.numerics.linear_systems import ALWAYS_FACTOR, Resolvent
from hark_pin.numerics.operator import Operator, Spans


@given(st.floats(0.005, 200.0) | st.integers(3, 17).map(float), st.integers(0, 2**16))
def test_powers_have_the_precision_of_their_logarithms(power, seed):
    logs = np.random.default_rng(seed).uniform(-1.0, 1.0, 77) * 690.0 / max(power, 1.0)
    values = np.exp(np.append(logs, logs / 500.0))
    exact = values**-power
    raise_to_minus(values, power)
    assert (np.abs(values / exact - 1.0) < 1e-15 * (2.0 + np.abs(np.log(exact)))).all()


@pytest.mark.parametrize("power", [0.5, 1.0, 2.0, 0.3, 1.01, 7.0])
def test_powers_keep_zero_infinity_and_nan(power):
    values = np.tile([0.0, np.inf, np.nan, 1.0, 1e-300, 1e300], 11)
    with np.errstate(all="ignore"):
        exact = values**-power
    raise_to_minus(values, power)
    assert values == pytest.approx(exact, rel=1e-12, abs=1e-307, nan_ok=True)


@example(1, 37, True, False, 11)  # The rows end at their diagonals.
@given(st.integers(1, 9), st.integers(4, 37), st.booleans(), st.booleans(), st.integers(0, 2**16))
def test_a_band_is_solved_as_its_dense_matrix_is(states, count, is_shared, is_complex, seed):
    rng = np.random.default_rng(seed)
    reach, shape = rng.choice([0, 2, count]), (1 if is_shared else states, states, 1, count)
    first = (np.arange(count) - 3 + rng.integers(-reach, reach + 1, shape)).clip(0, count - 4)
    data = rng.uniform(-0.05, 0.24, 4 * first.size)
    data = data * np.exp(1j * rng.uniform(0.0, 6.0, data.size)) if is_complex else data
    mix, scale = rng.dirichlet(np.ones(states), states), rng.random((states, count))
    matrix = np.zeros((states, count, states, count), data.dtype)
    for source, to, i in np.ndindex(states, states, count):
        at = source % len(first), to, 0, i
        weights = data.reshape(*first.shape, 4)[at]
        matrix[source, i, to, first[at] : first[at] + 4] = (
            mix[source, to] * scale[source, i] * weights
        )
    dense = np.eye(scale.size) - matrix.reshape(scale.size, -1)
    operator = Operator(Spans(first, 4 * np.arange(first.size + 1)), data, mix, scale)
    system = Resolvent([operator], scale.copy, uses=ALWAYS_FACTOR)
    target = rng.random(scale.shape).astype(data.dtype)
    assert system.solve(target, 0.0).ravel() == pytest.approx(
        np.linalg.solve(dense, target.ravel())
    )
    assert system.accumulate(target).ravel() == pytest.approx(
        np.linalg.solve(dense.T, target.ravel())
    )


@pytest.mark.parametrize("seed", range(8))
def test_divided_differences_give_the_cubics_of_the_basis_and_their_transpose(seed):
    rng = np.random.default_rng(seed)
    gridpoints = (
        rng.choice([0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 9.0], 30) * rng.uniform(1, 2, 30)
    ).cumsum()
    values, cash = np.sqrt(gridpoints + 1.0), np.sort(rng.uniform(0, 1.2 * gridpoints[-1], (1, 50)))
    cash, masses = np.maximum(cash, gridpoints[0]), rng.random((1, 1, 50))
    nodes, basis = make_basis(gridpoints, gridpoints)
    by_basis = np.einsum("kpn,kn->kp", basis, values[nodes])
    assert fit_cubics(gridpoints, gridpoints, values) == pytest.approx(by_basis, abs=1e-12)
    add_cash(cash, np.array([0.7]), masses, gridpoints, gridpoints, moved := np.zeros(30))
    before, after = (interpolate(gridpoints, gridpoints, values, x) for x in (cash, cash + 0.7))
    assert moved @ values == pytest.approx((masses * (after - before)).sum(), abs=1e-11)
