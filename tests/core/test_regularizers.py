import numpy as np
import plain
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage

import napari_imlfista as iml
from napari_imlfista.regularizers import local, norms, tv_sweeps
from napari_imlfista.regularizers.graph import build_graph

FLOAT = np.dtype(np.float64)
shapes = st.tuples(
    st.integers(1, 4), st.integers(1, 23), st.integers(1, 23) | st.sampled_from([16, 32, 33, 47])
)
threads = st.integers(1, 3)
ALL = [
    iml.TV(),
    iml.TV("l2"),
    iml.TV("nuclear"),
    iml.Hessian("none"),
    iml.Hessian("nuclear"),
    iml.Wavelet("db2", 3),
    iml.NLTV(scale=0.3, norm="l1"),
    iml.NLTV(scale=0.3, norm="nuclear", neighbours=3, search_radius=1),
]


def build(regularizer, shape, dtype=FLOAT):
    guide = np.random.default_rng(5).random(shape).astype(dtype)
    return regularizer.penalty(shape, np.dtype(dtype), guide)


def plain_differences(penalty, x):
    if isinstance(penalty.options, iml.NLTV):
        return plain.graph_differences(x, penalty.graph)
    if isinstance(penalty.options, iml.Wavelet):
        return plain.all_differences(penalty, x)
    return plain.gradient(x) if isinstance(penalty.options, iml.TV) else plain.hessian(x)


@pytest.mark.parametrize("regularizer", ALL, ids=repr)
@given(shape=shapes, threads=threads)
def test_value_ascent_and_adjoint_match_plain_numpy(regularizer, shape, threads):
    rng = np.random.default_rng(0)
    with plain.on_threads(threads):
        penalty, x = build(regularizer, shape), rng.standard_normal(shape)
        differences = plain_differences(penalty, x)
        dual = rng.standard_normal(differences.shape)
        assert penalty.value(x) == pytest.approx(
            plain.norm_sum(differences, penalty.norm), rel=1e-7, abs=1e-9
        )
        back = penalty.adjoint(dual, np.empty(shape))
        assert np.vdot(back, x) == pytest.approx(np.vdot(dual, differences), abs=1e-9)
        projected = plain.project(dual + 0.3 * differences, penalty.norm, 0.9)
        expected = dual + 1.5 * (projected - dual)
        penalty.ascend(x, dual, 0.3, 0.9, 1.5)
    np.testing.assert_allclose(dual, expected, atol=1e-8)


@pytest.mark.parametrize("regularizer", [*ALL[1:], iml.NLTV(scale=0.3)], ids=repr)
@given(shape=st.tuples(st.integers(1, 6), st.integers(1, 40), st.integers(1, 47)), threads=threads)
def test_the_dual_force_is_the_adjoint_of_the_extrapolated_dual(regularizer, shape, threads):
    rng = np.random.default_rng(0)
    penalty, (x, force) = build(regularizer, shape), rng.standard_normal((2, *shape))
    dual = plain_differences(penalty, rng.standard_normal(shape))
    projected = plain.project(dual + 0.3 * plain_differences(penalty, x), penalty.norm, 0.9)
    expected = force + penalty.adjoint(np.ascontiguousarray(2 * projected - dual), np.empty(shape))
    moved = dual.copy(order="C")
    with plain.on_threads(threads), pytest.MonkeyPatch.context() as patch:
        patch.setattr(local, "_LEAST_BLOCK_VALUES", 1)
        penalty.add_dual_force(x, moved, force, 0.3, 0.9, 1.3)
    np.testing.assert_allclose(moved, dual + 1.3 * (projected - dual), atol=1e-7)
    np.testing.assert_allclose(force, expected, atol=1e-7)


@pytest.mark.parametrize(("radius", "size", "error"), [(3, 2, 1e-3), (9, 4, 1e-4)])
def test_packed_links_are_those_of_float64(radius, size, error):
    guide = np.random.default_rng(0).random((2, 30, 37))
    exact, small = (build_graph(guide.astype(kind), 1, radius, 5, 0.3) for kind in ("f8", "f4"))
    assert small.links.itemsize == size
    np.testing.assert_array_equal(small.targets, exact.targets)
    np.testing.assert_allclose(small.weights, exact.weights, atol=error)


@pytest.mark.parametrize("regularizer", ALL, ids=repr)
@pytest.mark.parametrize("plane", [(9, 11), (1, 13), (8, 8)])
def test_every_bound_on_d_is_safe_and_constants_are_free(regularizer, plane):
    shape = (1, *plane)
    penalty = build(regularizer, shape)
    matrix = plain.matrix_of(lambda unit: plain.all_differences(penalty, unit), shape).toarray()
    gram = matrix.T @ matrix
    assert np.linalg.eigvalsh(gram).max() <= penalty.norm_squared + 1e-9
    diagonal = np.diag(np.broadcast_to(penalty.diagonal_bound(), shape).ravel())
    cosine = plain.matrix_of(lambda u: fft.idctn(penalty.cosine_spectrum() * fft.dctn(u)), shape)
    for bound in (diagonal, cosine.toarray()):
        assert np.linalg.eigvalsh(bound - gram).min() > -1e-9
    assert penalty.value(np.ones(shape)) < 1e-9


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("sizes", [(8, 33), (8, 3), (2, 2), (12, 12)])
@pytest.mark.parametrize("rank", [1, 12])
def test_nuclear_kernels_match_lapack(dtype, sizes, rank):
    rng = np.random.default_rng(0)
    left, right = (
        rng.standard_normal((sizes[0], rank, 3, 50)),
        rng.standard_normal((rank, sizes[1], 3, 50)),
    )
    field = np.einsum("krij,rbij->kbij", left, right).astype(dtype) / 1000
    field[..., :5] = 0
    tolerance = 1e-4 if dtype == np.float32 else 1e-7
    assert norms.total(field, "nuclear") == pytest.approx(
        plain.norm_sum(field.astype(float), "nuclear"), rel=tolerance
    )
    dual = np.zeros_like(field)
    norms.ascend(dual, 0, field, "nuclear", 1.0, 4e-3, 1.0)
    np.testing.assert_allclose(
        dual, plain.project(field.astype(float), "nuclear", 4e-3), atol=4e-3 * tolerance * 5
    )


@given(shape=shapes, wavelet=st.sampled_from(["haar", "db2", "sym4"]), scales=st.integers(1, 5))
def test_the_wavelet_transform_is_orthogonal_at_any_size(shape, wavelet, scales):
    penalty = build(iml.Wavelet(wavelet, scales), shape)
    details = plain.all_differences(penalty, np.random.default_rng(0).standard_normal(shape))
    again = plain.all_differences(penalty, penalty.adjoint(details, np.empty(shape)))
    np.testing.assert_allclose(again, details, atol=1e-9)
    free = np.prod([max(n >> scales, 1) for n in shape[1:]])
    assert np.count_nonzero(details) == shape[0] * (shape[1] * shape[2] - free)


def test_wavelet_denoising_is_pywavelets_soft_thresholding():
    noisy = np.random.default_rng(0).random((64, 96))
    approximation, *details = pywt.wavedec2(noisy, "sym4", "periodization", level=3)
    shrunk = [tuple(pywt.threshold(band, 0.2, "soft") for band in scale) for scale in details]
    expected = pywt.waverec2([approximation, *shrunk], "sym4", "periodization")
    solver = iml.Solver.paper(levels=1, max_iterations=1)
    result = iml.restore(
        noisy, regularizer=iml.Wavelet("sym4", 3), weight=0.2, data_range=1, solver=solver
    )
    np.testing.assert_allclose(result.image, expected, atol=1e-9)


@given(shape=shapes, threads=threads)
def test_the_graph_links_the_most_similar_patches(shape, threads):
    guide = np.random.default_rng(0).random(shape)
    with plain.on_threads(threads):
        graph = build_graph(guide, 1, 2, 4, 0.4)
    padded, (_, height, width) = np.pad(guide, [(0, 0), (3, 3), (3, 3)], "symmetric"), shape
    rows, columns = np.indices((height, width))
    distances, targets = [], []
    for down, across in np.argwhere(np.pad([[0]], 2, constant_values=1)) - 2:
        squares = ((padded - np.roll(padded, (-down, -across), (1, 2))) ** 2).mean(0)
        distance = ndimage.uniform_filter(squares, 3)[3:-3, 3:-3] / 0.4**2
        inside = np.isin(rows + down, rows) & np.isin(columns + across, columns)
        distances.append(np.where(inside, distance + 0.02 * (down**2 + across**2), np.inf).ravel())
        targets.append(((rows + down) * width + columns + across).ravel())
    distances, targets = np.array(distances), np.array(targets)
    for rank, best in enumerate(np.sort(distances, axis=0)[:4]):
        chosen = np.where(targets == graph.targets[rank], distances, np.inf).min(axis=0)
        np.testing.assert_allclose(chosen, best, rtol=1e-9)
        assert not graph.weights[rank, np.isinf(best)].any()
    np.testing.assert_allclose((graph.weights**2).sum(0), 2 if height * width > 1 else 0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(shape=shapes, threads=threads, count=st.integers(1, 9), shallow=st.booleans())
def test_fused_tv_loops_equal_plain_iterations(dtype, shape, threads, count, shallow):
    rng = np.random.default_rng(0)
    y, slope, metric = rng.random((3, *shape)).astype(dtype)
    start = (0.05 * plain.gradient(rng.random(shape))).astype(dtype)
    bounds, coefficients = np.tile([0.1, 0.8], (shape[0], 1)).astype(dtype), 0.9 * rng.random(count)

    x, u = y, start
    for relax in 1 + coefficients:
        new = plain.project(u + 0.2 * plain.gradient(x), "l2", 0.05)
        force = slope + metric * (x - y) + plain.gradient_adjoint(2 * new - u)
        x, u = (
            x + relax * (np.clip(x - force / (metric + 1.6), 0.1, 0.8) - x),
            u + relax * (new - u),
        )
    dual = leading = start
    for inertia in coefficients:
        primal = np.clip(y - plain.gradient_adjoint(leading), 0.1, 0.8)
        new = plain.project(leading + plain.gradient(primal) / 8, "l2", 0.05)
        dual, leading = new, new + inertia * (new - dual)

    fused = [y.copy(), start.copy(), start.copy(), start.copy(), start.copy(), slope.copy()]
    with plain.on_threads(threads), pytest.MonkeyPatch.context() as patch:
        if shallow:
            patch.setattr(tv_sweeps, "_RING_BYTES", 1)
        tv_sweeps.Sweeps().primal_dual(
            *fused[:2], slope.copy(), metric, bounds, 0.2, 0.05, 1 + coefficients
        )
        tv_sweeps.Sweeps().dual_fista(y, *fused[2:4], bounds, 0.05, coefficients)
        tv_sweeps.Sweeps().add_dual_force(y, fused[4], fused[5], 0.2, 0.05, 1.3)
    stepped = plain.project(start + 0.2 * plain.gradient(y), "l2", 0.05)
    force = slope + plain.gradient_adjoint(2 * stepped - start)
    for got, expected in zip(
        fused, (x, u, dual, leading, start + 1.3 * (stepped - start), force), strict=True
    ):
        np.testing.assert_allclose(got, expected, atol=50 * np.finfo(dtype).eps)
