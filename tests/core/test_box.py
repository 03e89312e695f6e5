import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_imlfista.kernels.box import box_mean


@given(
    st.lists(st.integers(1, 40), min_size=3, max_size=3),
    st.sampled_from([1, 3, 7, 41]),
    st.sampled_from([2, 3]),
    st.booleans(),
)
def test_a_box_mean_is_scipys(shape, side, axes, mirrors):
    values = np.random.default_rng(0).normal(size=shape)
    mode = "reflect" if mirrors else "constant"
    expected = ndimage.uniform_filter(values, side, mode=mode, axes=range(3 - axes, 3))
    np.testing.assert_allclose(box_mean(values, side, axes, mirrors=mirrors), expected, atol=1e-12)
