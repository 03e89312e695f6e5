import numpy as np
import pytest

import napari_imlfista as iml

PINES = ((145, 131, 31), 2380106920, ((10, 20, 5), 5196), (400.02, 696.5))
SMALL = ((20, 20, 1), 50706, ((6, 6, 0), 99), None)
RIGHT = {
    **{
        f"envi/envi_rgbsmall_{kind}.hdr": ((49, 50, 3), 448487, ((16, 16, 1), 114), None)
        for kind in ("bil", "bip", "bsq")
    },
    "envi/aea.hdr": ((3, 434, 1), 195997, ((1, 144, 0), 140), None),
    "envi/aea_compressed.hdr": ((3, 434, 1), 195997, ((1, 144, 0), 140), None),
    "envi/int16.hdr": SMALL,
    "envi/float64.hdr": SMALL,
    "envi/uint16_envi_bigendian.hdr": SMALL,
    "envi/byte_envi.hdr": ((20, 20, 1), 50706, None, (400.1, 400.1)),
    "envi/byte_envi.bin": ((20, 20, 1), 50706, None, (400.1, 400.1)),
    "envi/envistat.hdr": ((2, 2, 6), 1152, None, None),
    "envi/envistat": ((2, 2, 6), 1152, None, None),
    "envi/corn-kernel-hyperspectral.hdr": (
        (31, 43, 580),
        465077677,
        ((10, 14, 193), 1045),
        (366.551, 1048.421),
    ),
    "envi/Radiometric_8x2_1x1.hdr": ((1, 384, 363), 14871.97365, None, (379.87, 2503.73)),
    "envi/pines31.hdr": PINES,
    "envi/pines31.dat": PINES,
    "matlab/muufl.mat": ((51, 88, 72), 93326.1917, None, (367.7, 1043.4)),
    "matlab/pines31_v73.mat": PINES,
}


@pytest.mark.filterwarnings("error", "ignore:envistat is longer")
@pytest.mark.parametrize("name", RIGHT)
def test_real_file_gives_its_right_values(real_files, name):
    shape, total, probe, span = RIGHT[name]
    cube = iml.read(real_files / name).load()
    assert (cube.data.shape, cube.channel_axis, cube.missing) == (shape, -1, None)
    assert cube.data.sum(dtype=float) == pytest.approx(total, abs=1e-4)
    if probe:
        assert cube.data[probe[0]] == probe[1]
    if span:
        np.testing.assert_allclose(cube.wavelengths[[0, -1]], span, rtol=1e-7)
    else:
        assert cube.wavelengths is None


@pytest.mark.parametrize(
    ("name", "shape"), [("pillars", (1917, 2048, 3)), ("deep_field", (4630, 4537, 3))]
)
def test_real_photograph(real_files, name, shape):
    cube = iml.read(real_files / "images" / f"{name}.jpg")
    assert (cube.data.shape, cube.channel_axis, cube.rgb) == (shape, -1, True)


@pytest.mark.parametrize(("name", "cause"), [("cfloat32", "complex"), ("arcgis", "ESRI")])
def test_real_file_is_refused_by_cause(real_files, name, cause):
    with pytest.raises(ValueError, match=cause):
        iml.read(real_files / "envi" / f"{name}.hdr")
