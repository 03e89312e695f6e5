"""ND2 files."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from ...cube import Cube
from ...optics import airy_units, file_optics
from .acquisition import Acquisition, ReadFrame, chosen_scene


def read_nd2(path: Path, variable: str | None = None) -> Cube:
    """Each stage position is a scene."""
    with nd2.ND2File(path) as file:
        loops: dict[str, Any] = {loop.type: loop.parameters for loop in file.experiment}
        points = loops["XYPosLoop"].points if "XYPosLoop" in loops else []
        names = [point.name or f"XYPos:{number}" for number, point in enumerate(points)]
        scene = chosen_scene(path, names or ["XYPos:0"], variable)
        channels = getattr(file.metadata, "channels", None) or []
        steps = {"T": _seconds(loops)}
        if channels:
            volume = channels[0].volume
            axes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
            steps |= {letter: step for letter, step, is_calibrated in axes if is_calibrated}
        return Acquisition(
            sizes={letter: size for letter, size in file.sizes.items() if letter != "P"},
            dtype=file.dtype,
            frames=partial(_frames, scene),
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
    na, flags = scope.objectiveNumericalAperture, " ".join(scope.modalityFlags or ())
    emitted = [one.channel.emissionLambdaNm for one in channels]
    return file_optics(
        path.name,
        kind="confocal" if "Confocal" in flags else "widefield" if "camera" in flags else None,
        na=na,
        immersion=scope.immersionRefractiveIndex,
        wavelength=emitted,
        excitation=[one.channel.excitationLambdaNm for one in channels],
        pinhole=airy_units(scope.pinholeDiameterUm, scope.objectiveMagnification, na, emitted[0]),
    )


@contextmanager
def _frames(scene: int, path: Path) -> Iterator[ReadFrame]:
    with nd2.ND2File(path) as file:
        sizes = file.sizes
        loops = [letter for letter in sizes if letter not in "CYXS"]
        shape = [sizes.get(letter, 1) for letter in "CYX" + "S" * ("S" in sizes)]

        def read(at: Mapping[str, int], rows: slice, columns: slice) -> np.ndarray:
            number = 0
            for letter in loops:
                number = number * sizes[letter] + (scene if letter == "P" else at[letter])
            # A copy, since the frame is mapped from a file that will be closed.
            return file.read_frame(number).reshape(shape)[at.get("C", 0), rows, columns].copy()

        yield read
