"""Laying a sharp picture over its cube: by their places on a map, or else edge to edge."""

from pathlib import Path
from typing import Any

import numpy as np

from ..data.observation import Observation
from ..operators.sampling.fusion import Fusion

# Fine pixels by which the two grids may drift apart from one end of the cube to the other.
_DRIFT = 0.1
_LEAST_SIDE = 4


def placed(fusion: Fusion, cube: Observation) -> Fusion:
    """Raises a ValueError that says why, if the two do not go together."""
    fusion.check_runs()
    layout = cube.layout
    if layout.stack:
        raise ValueError(
            f"A fusion is of one cube, and the shape {layout.shape} is that of a stack. State "
            "channel_axis, or sharpen its pictures one by one."
        )
    if min(layout.plane) < _LEAST_SIDE:
        raise ValueError(f"A fusion needs 4 x 4 pixels or more, and the cube has {layout.plane}.")
    fusion = fusion if fusion.picture else _opened(fusion)
    sharp: Any = fusion.picture
    if fusion.response is not None:
        fusion.checked_response(layout.bands, sharp.layout.bands)
    if all(one.on_map and one.on_map.transform for one in (cube, sharp)):
        ratio, corner = _by_map(cube, sharp)
    elif fusion.plane == layout.plane:
        # A cube's values may be handed on without its map.
        return fusion
    else:
        ratio, corner = _by_size(layout.plane, sharp.layout.plane), (0.0, 0.0)
    if fusion.ratio not in (None, ratio):
        raise ValueError(f"The sharp picture is {ratio} times finer, not {fusion.ratio} times.")
    fusion = fusion.changed(plane=layout.plane, corner=corner, _factor=ratio)
    if any(span.stop <= span.start for span in fusion.overlap):
        raise ValueError("On the map, the sharp picture and the cube do not overlap.")
    return fusion


def _opened(fusion: Fusion) -> Fusion:
    given: Any = fusion.sharp
    if fusion.file is not None:
        from ..io.side_files import read_image

        given = read_image(Path(fusion.file), bands_matter=True)
    if hasattr(given, "as_stack"):
        from .cubes import observation_of

        sharp = observation_of(given)
    elif np.ndim(given) in (2, 3):
        sharp = Observation.of(given, None, -1 if np.ndim(given) == 3 else None)
    else:
        raise ValueError(
            f"The sharp picture is grey, or has its bands last. Its shape is {np.shape(given)}."
        )
    if sharp.layout.stack:
        raise ValueError(f"The sharp picture is a stack of shape {sharp.layout.shape}. Give one.")
    return fusion.changed(picture=sharp, sources=getattr(given, "sources", ()))


def _by_size(coarse: tuple[int, ...], fine: tuple[int, ...]) -> int:
    down, across = np.divide(fine, coarse)
    if down != across or not down.is_integer() or down < 2:
        raise ValueError(
            f"The sharp picture has {fine[0]} x {fine[1]} pixels, and the cube {coarse[0]} x "
            f"{coarse[1]}: a ratio of {down:.4g} and {across:.4g}. It must be one whole number, of "
            "2 or more. Crop or resample the picture, and give any bands of it last."
        )
    return int(down)


def _by_map(cube: Observation, sharp: Observation) -> tuple[int, tuple[float, ...]]:
    """The ratio, and the cube's outer corner in the sharp picture's rows and columns."""
    one, other = cube.on_map, sharp.on_map
    if one.wkt and other.wkt and one.wkt != other.wkt and not (one.epsg and one.epsg == other.epsg):
        from rasterio.crs import CRS

        if CRS.from_wkt(one.wkt) != CRS.from_wkt(other.wkt):
            raise ValueError(
                "The sharp picture and the cube have different coordinate systems. Reproject the "
                "picture to the cube's, for example with gdalwarp."
            )
    coarse, fine = (np.reshape(it.transform, (2, 3))[:, ::-1] for it in (one, other))
    steps = np.linalg.solve(fine[:, :2], coarse[:, :2])
    corner = np.linalg.solve(fine[:, :2], coarse[:, 2] - fine[:, 2])
    drift = _DRIFT / max(cube.layout.plane)
    if abs(steps - np.diag(steps.diagonal())).max() > drift or steps.diagonal().min() < 0:
        raise ValueError(
            "On the map, the sharp picture is turned or flipped against the cube. Resample it "
            "along the cube's rows and columns, for example with gdalwarp."
        )
    ratio = round(steps[0, 0])
    if abs(steps.diagonal() - ratio).max() > drift or ratio < 2:
        raise ValueError(
            f"A pixel of the cube spans {steps[0, 0]:.6g} x {steps[1, 1]:.6g} of the sharp "
            "picture's. That ratio must be one whole number, of 2 or more. Resample the picture, "
            "for example with gdalwarp -tr."
        )
    return ratio, tuple(corner.round(4).tolist())
