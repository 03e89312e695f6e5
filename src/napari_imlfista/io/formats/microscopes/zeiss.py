"""CZI files. Their axes are taken from the blocks that they hold, which their XML may not list."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...cube import Cube
from ...entry import chosen
from ...optics import file_optics, kind_of_mode, medium_index
from ...text import to_number
from .acquisition import Acquisition, ReadFrame

_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"}
_TYPES |= {"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
_IMAGE = "Metadata/Information/Image"

#: Top, left, bottom and right.
Box = tuple[int, int, int, int]


@dataclass(frozen=True)
class _Scene:
    """The indices along each axis, the box around all blocks, and those of each plane."""

    number: int | None
    indices: dict[str, list[int]]
    box: Box
    planes: dict[tuple[int, ...], list[Box]]

    def plane(self, at: Mapping[str, int]) -> dict[str, int]:
        return {letter: stored[at.get(letter, 0)] for letter, stored in self.indices.items()}

    def is_whole(self) -> bool:
        count = np.prod([len(stored) for stored in self.indices.values()])
        return len(self.planes) == count and all(self.box in it for it in self.planes.values())


def read_czi(path: Path, variable: str | None = None) -> Cube:
    """A mosaic's tiles are laid where the file puts them, and what none covers is missing."""
    scenes = defaultdict(list)

    def note(_: int, block: Any) -> bool:
        # A block that is stored smaller than its area belongs to a pyramid.
        area, stored = block.logicalRect, block.physicalSize
        if (area.w, area.h) == (stored.w, stored.h):
            scenes[block.coordinate.to_dict().get("S")].append(block)
        return True

    with _opened(path) as file:
        file.enumerate_subblocks(note)
        root = _metadata(file)
    numbers = sorted(scenes)
    number = numbers[chosen(path, [_scene_name(root, one) for one in numbers], variable)]
    scene, types = _scene(number, scenes[number]), {one.pixelType.name for one in scenes[number]}
    colours = {name.startswith("Bgr") for name in types}
    if not types <= _TYPES.keys() or len(colours) > 1:
        raise ValueError(f"{path} has pixels of {' and '.join(sorted(types))}, which are not read.")
    if any(len(set(boxes)) < len(boxes) for boxes in scene.planes.values()):
        raise ValueError(
            f"{path} has tiles along its M axis that lie wholly on one another, so all but one "
            "would be hidden. Split them first, or export them as OME-TIFF."
        )
    top, left, bottom, right = scene.box
    sizes = {letter: len(stored) for letter, stored in scene.indices.items()}
    sizes |= {"Y": bottom - top, "X": right - left, "S": 3 if True in colours else 1}
    listed = root.findall(f"{_IMAGE}/Dimensions/Channels/Channel")
    channels = [listed[n] for n in scene.indices.get("C", [0]) if 0 <= n < len(listed)]
    return Acquisition(
        sizes=sizes,
        dtype=np.result_type(*(_TYPES[name] for name in types)),
        frames=partial(_frames, scene),
        gaps=None if scene.is_whole() else partial(_gaps, scene, sizes["S"]),
        steps=_steps(root),
        channel_names=[one.get("Name", "") for one in channels],
        colours=[one.findtext("Color") for one in channels],
        optics=_optics(path, root, channels if len(channels) == sizes.get("C", 1) else []),
    ).cube(path)


def _opened(path: Path) -> Any:
    try:
        from pylibCZIrw.czi import CziReader, open_czi

        CziReader.enumerate_subblocks  # noqa: B018 (older releases lack it)
    except (ImportError, AttributeError):
        raise ValueError(
            f'To read {path.name}, install its reader: pip install "pylibCZIrw>=6.1"'
        ) from None
    return open_czi(str(path))


def _metadata(file: Any) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(file.raw_metadata)
    except (RuntimeError, ElementTree.ParseError):
        # An acquisition that was cut short has its values, but no description.
        return ElementTree.Element("ImageDocument")


def _scene_name(root: Any, number: int | None) -> str:
    scene = root.find(f"{_IMAGE}/Dimensions/S/Scenes/Scene[@Index='{number}']")
    parts = [] if scene is None else [one.get("Name") for one in (scene, *scene.iterfind("Shape"))]
    return "-".join(filter(None, parts)) or str(number or 0)


def _scene(number: int | None, blocks: list[Any]) -> _Scene:
    places = [block.coordinate.to_dict() for block in blocks]
    letters = sorted({letter for place in places for letter in place} - {"S"})
    planes = defaultdict(list)
    for block, place in zip(blocks, places, strict=True):
        area = block.logicalRect
        box = (area.y, area.x, area.y + area.h, area.x + area.w)
        planes[tuple(place.get(letter, 0) for letter in letters)].append(box)
    tops, lefts, bottoms, rights = zip(*(box for it in planes.values() for box in it), strict=True)
    # A plane that is left out between two others is a gap: closing it would falsify the step.
    spans = (list(range(min(along), max(along) + 1)) for along in zip(*planes, strict=True))
    box = (min(tops), min(lefts), max(bottoms), max(rights))
    return _Scene(number, dict(zip(letters, spans, strict=True)), box, dict(planes))


def _steps(root: Any) -> dict[str, float]:
    def number(where: str) -> float:
        return to_number(root.findtext(where, "")) or 0

    lengths = {k: number(f"Metadata/Scaling/Items/Distance[@Id='{k}']/Value") for k in "XYZ"}
    seconds = number(f"{_IMAGE}/Dimensions/T/Positions/Interval/Increment")
    return {letter: 1e6 * metres for letter, metres in lengths.items()} | {"T": seconds}


def _optics(path: Path, root: Any, channels: list[Any]) -> dict[str, Any]:
    used = root.find(f"{_IMAGE}/ObjectiveSettings/ObjectiveRef")
    lenses = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    lenses = [
        one for one in lenses if used is not None and one.get("Id") == used.get("Id")
    ] or lenses
    lens = {part.tag: part.text for part in lenses[0]} if len(lenses) == 1 else {}
    settings = {part.tag: part.text for part in root.iterfind(f"{_IMAGE}/ObjectiveSettings/*")}

    def each(tag: str) -> list[str | None]:
        return [channel.findtext(tag) for channel in channels]

    return file_optics(
        path.name,
        kind=kind_of_mode(each("AcquisitionMode")),
        na=lens.get("LensNA"),
        immersion=settings.get("RefractiveIndex")
        or medium_index(settings.get("Medium"), lens.get("Immersion")),
        wavelength=each("EmissionWavelength"),
        excitation=each("ExcitationWavelength"),
        # An Airyscan's is that of its whole array, which says nothing of the resolution.
        pinhole=None
        if any("airyscan" in str(one).lower() for one in each("ChannelType"))
        else next(filter(None, each("PinholeSizeAiry")), None),
    )


@contextmanager
def _frames(scene: _Scene, path: Path) -> Iterator[ReadFrame]:
    with _opened(path) as file:

        def read(at: Mapping[str, int], rows: slice, columns: slice) -> np.ndarray:
            corner = (scene.box[1] + columns.start, scene.box[0] + rows.start)
            area = (*corner, columns.stop - columns.start, rows.stop - rows.start)
            frame = file.read(area, scene.plane(at), scene.number)
            return np.asarray(frame[..., ::-1] if frame.shape[-1] == 3 else frame[..., 0])

        yield read


@contextmanager
def _gaps(scene: _Scene, colours: int, _: Path) -> Iterator[ReadFrame]:
    def read(at: Mapping[str, int], rows: slice, columns: slice) -> np.ndarray:
        is_gap = np.ones((rows.stop - rows.start, columns.stop - columns.start, colours), bool)
        corner = 2 * (scene.box[0] + rows.start, scene.box[1] + columns.start)
        for box in scene.planes.get(tuple(scene.plane(at).values()), []):
            top, left, bottom, right = np.maximum(np.subtract(box, corner), 0)
            is_gap[top:bottom, left:right] = False
        return is_gap if colours > 1 else is_gap[..., 0]

    yield read
