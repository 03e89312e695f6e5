"""Estimates run with BLAS on one thread, and leave it as they found it."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import napari_imlfista as iml
from napari_imlfista.kernels.blas import one_blas_thread


def fewest_threads():
    return min(one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas")


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, "blas"):
        if not any(one["user_api"] == "blas" for one in threadpool_info()) or fewest_threads() < 2:
            pytest.skip("This BLAS has no threads to limit.")
        yield


def test_the_noise_is_fitted_on_one_thread(monkeypatch):
    seen, qr = [], np.linalg.qr
    monkeypatch.setattr(
        np.linalg, "qr", lambda *a, **k: seen.append(fewest_threads()) or qr(*a, **k)
    )
    iml.restore(np.random.default_rng(0).random((96, 96), np.float32), regularizer="tv")
    assert set(seen) == {1}
    assert fewest_threads() == 2


def test_runs_that_overlap_may_end_in_any_order():
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert fewest_threads() == 1
    second.__exit__(None, None, None)
    assert fewest_threads() == 2


def test_an_error_lifts_the_limit():
    with pytest.raises(ValueError, match="points"):
        iml.estimate_psf(np.ones((64, 64)), "disk", points=[[1, 1]])
    assert fewest_threads() == 2
