import threading

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import special

from napari_reconstruct.algorithms.core._linear_systems import cholesky, cholesky_solve, pivoted_solve
from napari_reconstruct.algorithms.core._radial_basis import radial_basis_values
from napari_reconstruct.algorithms.core._threads import run_chunks
from napari_reconstruct.algorithms.inverse import levels_off_above
from napari_reconstruct.algorithms.inverse._conjugate_gradients import conjugate_gradients, largest_eigenvalue
from napari_reconstruct.algorithms.inverse._cross_validation import choose_scale, draw_holdout


@given(st.integers(1, 12), st.integers(0, 99))
def test_every_solver_agrees_with_lapack(n, seed):
    random = np.random.default_rng(seed)
    square, b = random.normal(size=(n, n)), random.normal(size=n)
    matrix = square @ square.T + np.eye(n)
    expected = np.linalg.solve(matrix, b)
    *_, by_cg = conjugate_gradients(lambda x: matrix @ x, b, steps=100, tolerance=1e-12)
    factor, by_cholesky, by_pivots = matrix.copy(), b.copy(), b.copy()
    assert cholesky(factor, n)
    cholesky_solve(factor, by_cholesky, n)
    assert pivoted_solve(matrix.copy(), by_pivots, n)
    np.testing.assert_allclose([by_cg, by_cholesky, by_pivots], [expected] * 3, atol=1e-9)
    assert largest_eigenvalue(lambda x: matrix @ x, b, n) == pytest.approx(
        np.linalg.norm(matrix, 2), rel=1e-3
    )


@pytest.mark.parametrize(("name", "nu"), [("matern12", 0.5), ("matern32", 1.5), ("matern52", 2.5)])
def test_matern_kernels_match_the_bessel_form(name, nu):
    r = np.linspace(0.1, 4, 9)
    s = np.sqrt(2 * nu) * r
    np.testing.assert_allclose(
        radial_basis_values(name, r), 2 ** (1 - nu) / special.gamma(nu) * s**nu * special.kv(nu, s)
    )


@given(st.floats(-6, 6))
def test_the_search_finds_the_bottom_of_a_valley_on_either_side(best):
    found = choose_scale(1.0, 3.0, (1e-6, 1e6), lambda x, _: 1 + (np.log(x) - best) ** 2, gain=0)
    assert np.log(found.candidate) == pytest.approx(best, abs=0.01)


@given(st.integers(2, 500))
def test_some_are_held_back_but_never_all(count):
    assert 0 < draw_holdout(count).sum() < count


def test_chunks_come_back_in_order_and_progress_stays_on_the_callers_thread():
    threads = set()
    parts = run_chunks(
        lambda a, b: list(range(a, b)),
        1000,
        chunk=7,
        progress=lambda _: threads.add(threading.current_thread()),
    )
    assert [i for part in parts for i in part] == list(range(1000))
    assert threads <= {threading.current_thread()}


def test_an_error_in_one_chunk_stops_the_others():
    started = []

    def work(start, _):
        started.append(start)
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        run_chunks(work, 1000, chunk=1)
    assert len(started) < 100


@pytest.mark.parametrize(("limit", "count"), [(0.9, 3), (1.1, 8)])
def test_a_search_gives_up_once_its_errors_level_off_above_a_rivals(limit, count):
    tried = []

    def error_of(scale, _):
        tried.append(scale)
        return 1 + scale

    best = choose_scale(
        1, 0.5, (1e-6, 1), error_of, gain=0.01, gives_up=lambda seen: levels_off_above(seen, limit)
    )
    assert len(tried) == count
    assert best.error == 1 + tried[-1 - (count > 3)]
