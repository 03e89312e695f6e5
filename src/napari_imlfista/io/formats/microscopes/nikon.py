"""ND2 files."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from ...cube import Cube
from ...entry import chosen
from ...optics import airy_units, file_optics, kind_of_mode
from .acquisition import Acquisition, ReadFrame


def read_nd2(path: Path, variable: str | None = None) -> Cube:
    """Each stage position is a scene."""
    with nd2.ND2File(path) as file:
        loops: dict[str, Any] = {loop.type: loop.parameters for loop in file.experiment}
        points = loops["XYPosLoop"].points if "XYPosLoop" in loops else []
        names = [point.name or f"XYPos:{number}" for number, point in enumerate(points)]
        scene = chosen(path, names or ["XYPos:0"], variable)
        channels = getattr(file.metadata, "channels", None) or []
        steps = {"T": _seconds(loops)}
        if channels:
            volume = channels[0].volume
            axes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
            steps |= {letter: step for letter, step, is_calibrated in axes if is_calibrated}
        if "ZStackLoop" in loops and not loops["ZStackLoop"].bottomToTop:
            steps["Z"] = -abs(steps.get("Z") or loops["ZStackLoop"].stepUm)
        count = math.prod(size for letter, size in file.sizes.items() if letter not in "CYXS")
        is_whole = file.attributes.sequenceCount >= count and not _is_gap(
            file.read_frame(count - 1)
        )
        return Acquisition(
            sizes={letter: size for letter, size in file.sizes.items() if letter != "P"},
            dtype=file.dtype,
            frames=partial(_frames, scene, False),
            gaps=None if is_whole else partial(_frames, scene, True),
            steps=steps,
            channel_names=[one.channel.name for one in channels],
            colours=[one.channel.color.as_hex() for one in channels],
            optics=_optics(path, channels) if channels else {},
        ).cube(path)


def _seconds(loops: Mapping[str, Any]) -> float | None:
    """Between time points, if all of the experiment's phases agree."""
    phases = loops["NETimeLoop"].periods if "NETimeLoop" in loops else [loops.get("TimeLoop")]
    periods = {phase.periodMs or phase.periodDiff.avg for phase in phases if phase}
    return periods.pop() / 1000 if len(periods) == 1 else None


def _optics(path: Path, channels: list[Any]) -> dict[str, Any]:
    scope = channels[0].microscope
    na = scope.objectiveNumericalAperture
    emitted = [one.channel.emissionLambdaNm for one in channels]
    return file_optics(
        path.name,
        kind=kind_of_mode(flag for one in channels for flag in one.microscope.modalityFlags or ()),
        na=na,
        immersion=scope.immersionRefractiveIndex,
        wavelength=emitted,
        excitation=[one.channel.excitationLambdaNm for one in channels],
        pinhole=airy_units(scope.pinholeDiameterUm, scope.objectiveMagnification, na, emitted[0]),
    )


def _is_gap(frame: np.ndarray) -> bool:
    """For a frame that was never recorded, nd2 makes up zeros in place of a view of the file."""
    return frame.flags.writeable and not frame.any()


@contextmanager
def _frames(scene: int, are_gaps: bool, path: Path) -> Iterator[ReadFrame]:
    with nd2.ND2File(path) as file:
        sizes = file.sizes
        loops = [letter for letter in sizes if letter not in "CYXS"]
        shape = [sizes.get(letter, 1) for letter in "CYX" + "S" * ("S" in sizes)]

        def read(at: Mapping[str, int], rows: slice, columns: slice) -> np.ndarray:
            number = 0
            for letter in loops:
                number = number * sizes[letter] + (scene if letter == "P" else at[letter])
            frame = file.read_frame(number)
            part = frame.reshape(shape)[at.get("C", 0), rows, columns]
            if are_gaps:
                return np.full(part.shape, _is_gap(frame))
            # Colours are stored blue first. A copy, since the mapped file will be closed.
            return (part[..., ::-1] if sizes.get("S") == 3 and not file.is_legacy else part).copy()

        yield read
