import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

from napari_imlfista.kernels.cosine import CosineFilter

# Powers of two, every small radix, the largest prime that is ours, and one that goes to SciPy.
sides = st.integers(1, 70) | st.sampled_from([128, 149, 151, 210])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(
    shape=st.tuples(st.integers(1, 3), sides, sides),
    shared=st.booleans(),
    threads=st.integers(1, 3),
)
def test_the_filter_is_scipys_dct(dtype, shape, shared, threads):
    picture, gains, target = np.random.default_rng(0).random((3, *shape)).astype(dtype)
    gains = gains[:1] if shared else gains
    expected = target - fft.idctn(gains * fft.dctn(picture, axes=(1, 2)), axes=(1, 2))
    with plain.on_threads(threads):
        CosineFilter(shape[1:], np.dtype(dtype)).subtract(picture, gains, target)
    np.testing.assert_allclose(target, expected, atol=30 * np.finfo(dtype).eps)
