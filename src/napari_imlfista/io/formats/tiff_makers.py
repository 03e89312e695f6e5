"""The steps that microscopes and scanners put in TIFF tags of their own."""

import re
from typing import Any

from ..units import unit_name


def makers_steps(file: Any, page: Any) -> dict[str, tuple[Any, str | None]]:
    """The step and its unit along each axis. One that is not stated is 0 or None."""
    if lsm := file.lsm_metadata:
        steps = _along("XYZ", [1e6 * lsm[f"VoxelSize{k}"] for k in "XYZ"], "micrometer")
        steps["T"] = lsm.get("TimeIntervall"), "second"
        return steps | {"Y": steps[next(k for k in "YZT" if k in file.series[0].axes)]}
    if file.is_stk and (stk := file.stk_metadata).get("SpatialCalibration"):
        # tifffile takes the fraction for unsigned, but a stack may run downwards.
        file.filehandle.seek(page.tags["UIC2tag"].valueoffset)
        rise, parts = file.filehandle.read_array("<i4", 2).tolist()
        sizes = [stk.get("XCalibration"), stk.get("YCalibration"), parts and rise / parts]
        return _along("XYZ", sizes, unit_name(stk.get("CalibrationUnits")))
    if file.is_fei and (scan := file.fei_metadata.get("Scan", {})).get("PixelWidth"):
        return _along("XY", [1e9 * scan[f"Pixel{k}"] for k in ("Width", "Height")], "nanometer")
    if file.is_sem and len(first := file.sem_metadata.get("", ())) > 3:
        # Zeiss states it in metres, for a picture 1024 pixels wide.
        return _along("XY", [1e9 * first[3] * 1024 / page.imagewidth] * 2, "nanometer")
    if file.is_sis and (sis := file.sis_metadata or {}).get("pixelsizex"):
        return _along("XY", [1e9 * sis[f"pixelsize{k}"] for k in "xy"], "nanometer")
    if file.is_svs and (found := re.search(r"\|MPP = ([\d.]+)", page.description)):
        return _along("XY", [found[1]] * 2, "micrometer")
    return {}


def _along(letters: str, sizes: list[Any], unit: str | None) -> dict[str, Any]:
    return {k: (round(float(size or 0), 12), unit) for k, size in zip(letters, sizes, strict=True)}
