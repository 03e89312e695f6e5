"""The kinds of a recipe's options that are more than numbers and words."""

import base64
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import cache
from types import MappingProxyType
from typing import Any

import numpy as np

from ..data.basis import Basis
from ..model.camera import Poisson
from ..model.grain import Grain
from ..operators.estimate_spec import Estimate
from ..operators.microscope_spec import Microscope
from ..operators.psf import is_per_band, real_kernel
from ..operators.psf_field import PsfField, of_channels
from ..operators.psf_spec import PsfSpec
from ..operators.sampling.base import Sampling
from ..operators.sampling.bayer import Bayer
from ..operators.sampling.fusion import Fusion
from ..operators.sampling.own import Operator
from ..operators.sampling.zoom import Zoom
from ..regularizers import DENOISER, OWN, Denoiser, Regularizer, name_of, offered, resolve
from ..regularizers.unavailable import Unavailable
from ..settings.checks import check_choice
from ..settings.declaration import as_table, configure, options_of
from ..settings.kinds import Count, Flag, Kind, Switch, Text
from ..solver.settings import Solver

_FUSION_KEYS = {"fusion", "response", "shift", "ratio"}


class _Rows(tuple[Any, ...]):
    """Kernels as nested tuples that have been checked."""


@cache
def _check_description(text: str) -> None:
    PsfSpec.parse(text).kernel()


def _packed(values: np.ndarray) -> dict[str, Any]:
    text = base64.b64encode(zlib.compress(values.astype("<f4").tobytes())).decode()
    return {"shape": list(values.shape), "float32_zlib_base64": text}


def _unpacked(table: Mapping[str, Any]) -> np.ndarray:
    try:
        packed = zlib.decompress(base64.b64decode(table["float32_zlib_base64"]))
        return np.frombuffer(packed, "<f4").reshape(table["shape"])
    except (KeyError, TypeError, ValueError, zlib.error):
        raise ValueError("This is not a 3-D PSF, or a field, as a recipe stores it.") from None


class VolumeKernel:
    """A 3-D PSF that compares by value. As text it would be megabytes, so it is stored packed."""

    def __init__(self, values: np.ndarray) -> None:
        self.shape, self._bytes = (
            values.shape,
            (values / (abs(values).max() or 1)).astype("<f4").tobytes(),
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.frombuffer(self._bytes, "<f4").reshape(self.shape).astype(dtype or float)

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter(np.asarray(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, VolumeKernel) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self._bytes)

    def __repr__(self) -> str:
        return f"<PSF of shape {self.shape}, checksum {zlib.crc32(self._bytes):08x}>"


class Psf(Text):
    metavar = "SPEC|FILE"

    def check(self, name: str, value: Any) -> Any:
        for kind in (Microscope, Estimate):
            if isinstance(value, str) and kind.describes(value):
                return kind.parse(value)
        if isinstance(value, str):
            _check_description(value)
        if isinstance(value, str | _Rows | VolumeKernel | Microscope | Estimate | PsfField):
            return value
        if isinstance(value, Mapping) and "field" in value:
            return of_channels([PsfField(one) for one in _unpacked(value["field"])])
        try:
            return _Rows(map(_kernel, value)) if is_per_band(value) else _kernel(value)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None

    def stored(self, value: Any) -> Any:
        if isinstance(value, VolumeKernel):
            return _packed(np.asarray(value))
        if isinstance(value, PsfField):
            return {"field": _packed(value._values)}
        return str(value) if isinstance(value, Microscope | Estimate) else super().stored(value)


def _kernel(value: Any) -> _Rows | VolumeKernel:
    if isinstance(value, Mapping):
        return VolumeKernel(real_kernel(_unpacked(value)))
    values = real_kernel(value)
    return VolumeKernel(values) if values.ndim == 3 else _Rows(map(tuple, values.tolist()))


class OperatorKind(Kind):
    """False means none, even where a file states a mosaic."""

    metavar = "zoom:N|bayer:PATTERN|fusion:FILE"
    words = MappingProxyType({"none": False, "false": False})

    def check(self, name: str, value: Any) -> Sampling | bool:
        if value is False or isinstance(value, Sampling):
            return value
        if isinstance(value, Mapping) and value.keys() == {"own", "shape"}:
            return Operator(str(value["own"]), value["shape"])
        if isinstance(value, Mapping) and "fusion" in value and value.keys() <= _FUSION_KEYS:
            stated = dict(value)
            return Fusion(str(stated.pop("fusion")) or None, **stated)
        kind, _, argument = value.partition(":") if isinstance(value, str) else ("", "", "")
        if kind.strip().lower() == "zoom":
            return Zoom(super().parse(argument))
        if kind.strip().lower() == "bayer":
            return Bayer(argument)
        if kind.strip().lower() == "fusion":
            return Fusion(ratio=int(argument)) if argument.isdecimal() else Fusion(argument or None)
        raise ValueError(
            f"{name} is a Zoom, a Bayer, a Fusion or an Operator, or text such as zoom:2, "
            f"bayer:RGGB or fusion:pan.tif; got {value!r:.60}. "
            "A matrix goes in Operator(matrix, shape=...)."
        )

    def stored(self, value: Any) -> Any:
        return value and value.stored()

    def shown(self, value: Any) -> str:
        return str(value) if value else "none"


class NoiseModelKind(Kind):
    choices = ("auto", "gaussian", "poisson")
    words = MappingProxyType({"auto": "auto"})

    def check(self, name: str, value: Any) -> str | Poisson | Grain:
        if isinstance(value, Mapping):
            return configure(Grain() if value.keys() & options_of(Grain) else Poisson(), value)
        if not isinstance(value, Poisson | Grain):
            check_choice(name, value, self.choices)
        return Poisson() if value == "poisson" else value

    def parse(self, text: str) -> str:
        return text.strip().lower()

    def stored(self, value: Any) -> Any:
        return as_table(value) if isinstance(value, Poisson | Grain) else value

    def shown(self, value: Any) -> str:
        return {Poisson: "poisson", Grain: "auto"}.get(type(value), str(value))


class RegularizerKind(Kind):
    words = MappingProxyType({"auto": "auto"})

    @property
    def choices(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(offered())

    def check(self, name: str, value: Any) -> Regularizer:
        if not isinstance(value, Mapping):
            return resolve(value)
        changes = dict(value)
        name = changes.pop("name", "tv")
        named = {DENOISER: Denoiser(), OWN: Unavailable()}
        return configure(named[name] if name in (DENOISER, OWN) else resolve(name), changes)

    def stored(self, value: Any) -> dict[str, Any]:
        if (name := name_of(value)) == OWN and not isinstance(value, Unavailable):
            value = Unavailable(repr(value))
        return {"name": name, **as_table(value)}

    def shown(self, value: Any) -> str:
        return name_of(value)


class SubspaceKind(Kind):
    """A rank, "auto", False, or a basis as a run learned it."""

    metavar = "RANK"
    words = MappingProxyType({"auto": "auto", "none": False, "false": False})

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            try:
                return Basis(**value)
            except TypeError as error:
                raise ValueError(f"{name} is not a basis as a run stores it: {error}.") from None
        if (
            value is False
            or isinstance(value, Basis)
            or (isinstance(value, str) and value == "auto")
        ):
            return value
        if isinstance(value, bool | str):
            raise ValueError(
                f"{name} must be a number of components, 'auto' or False; got {value!r}."
            )
        return Count(1).check(name, value)

    def stored(self, value: Any) -> Any:
        if not isinstance(value, Basis):
            return value
        return {name: Flag().stored(numbers) for name, numbers in asdict(value).items()}

    def shown(self, value: Any) -> str:
        return "none" if value is False else str(getattr(value, "rank", value))


class DefectsKind(Switch):
    choices = (*Switch.choices, "certain")

    def check(self, name: str, value: Any) -> Any:
        is_word = isinstance(value, str) and value == "certain"
        return value if is_word else super().check(name, value)

    def shown(self, value: Any) -> str:
        return value if isinstance(value, str) else super().shown(value)


class SolverKind(Kind):
    unset = Solver()

    def check(self, name: str, value: Any) -> Solver:
        if isinstance(value, Mapping):
            changes = dict(value)
            is_paper = Flag().check("paper", changes.pop("paper", False))
            return configure(Solver.paper() if is_paper else Solver(), changes)
        if not isinstance(value, Solver):
            raise ValueError(f"{name} must be a Solver, such as Solver.paper(); got {value!r}.")
        return value

    def stored(self, value: Any) -> dict[str, Any]:
        return as_table(value)
