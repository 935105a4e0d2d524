"""Numerical helpers, against direct calculation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hark_pin.numerics.densities import measure_jumps
from hark_pin.numerics.product_grids import Space
from hark_pin.numerics.roots import compare, find_root
from hark_pin.numerics.sampling import fill_sequence


@given(st.integers(1, 400), st.floats(0.8, 0.999), st.sampled_from([0.0, 0.01, 1.0]))
def test_a_sequence_is_filled_in_from_few_terms_only_if_it_is_smooth(count, decay, wiggle):
    terms, asked = decay ** np.arange(count) * (1.0 + wiggle * (np.arange(count) % 4 == 1)), []
    filled = fill_sequence(lambda x: asked.extend(x) or terms[x], count, 1e-5)
    assert filled == pytest.approx(terms, abs=1e-4)
    assert wiggle or len(asked) < 70


def test_a_cycle_that_dies_out_is_followed_only_as_long_as_it_lasts():
    terms, asked = 0.99 ** np.arange(300) + (-0.7) ** np.arange(300), []
    filled = fill_sequence(lambda x: asked.extend(x) or terms[x], 300, 1e-5)
    assert filled == pytest.approx(terms, abs=1e-4)
    assert len(asked) < 130


def test_a_jump_is_found_on_a_grid_that_repeats_a_gridpoint():
    grid = np.array([-3.0, -2.0, -1.0, 0.0, 0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0])
    (found,) = measure_jumps(Space("a", grid), grid + 7.0 * (grid > 2.5), np.ones(grid.size))
    assert found.sum() == pytest.approx(7.0)


@given(st.floats(-3.0, 0.99), st.floats(-4.0, 2.0), st.floats(0.01, 100.0), st.sampled_from([1, 3]))
def test_a_root_is_found_beside_a_pole_from_any_guess(root, guess, slope, order):
    def excess(x):
        return 1.0 if x >= 1.0 else compare((1.0 - x) ** -order, (1.0 - root) ** -order)

    found = find_root(excess, guess, slope, 1e-12, (-30.0, 30.0))
    assert found.bracketed
    assert found.x == pytest.approx(root, abs=1e-10)
    early = find_root(excess, guess, slope, 1e-12, (-30.0, 30.0), near_enough=1e-2)
    assert early.evaluations <= found.evaluations
    assert abs(excess(early.x if early.aim is None else early.aim)) < 1e-2
