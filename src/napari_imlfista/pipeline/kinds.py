"""The kinds of a recipe's options that are more than numbers and words."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from types import MappingProxyType
from typing import Any

from ..data.basis import Basis
from ..operators.psf import is_per_band, real_plane
from ..operators.psf_spec import PsfSpec
from ..regularizers import Regularizer, name_of, offered, resolve
from ..settings.declaration import as_table, configure
from ..settings.kinds import Count, Flag, Kind, Text
from ..solver.settings import Solver


class _Rows(tuple[Any, ...]):
    """Kernels as nested tuples that have been checked."""


@cache
def _check_description(text: str) -> None:
    PsfSpec.parse(text).kernel()


class Psf(Text):
    metavar = "SPEC|FILE"

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, str):
            _check_description(value)
        if isinstance(value, str | _Rows):
            return value
        try:
            kernels = [
                real_plane(one).tolist() for one in (value if is_per_band(value) else [value])
            ]
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        plain = [tuple(map(tuple, kernel)) for kernel in kernels]
        return _Rows(plain if is_per_band(value) else plain[0])


class RegularizerKind(Kind):
    @property
    def choices(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(offered())

    def check(self, name: str, value: Any) -> Regularizer:
        if not isinstance(value, Mapping):
            return resolve(value)
        changes = dict(value)
        return configure(resolve(changes.pop("name", "tv")), changes)

    def stored(self, value: Any) -> dict[str, Any]:
        return {"name": name_of(value), **as_table(value)}

    def shown(self, value: Any) -> str:
        return name_of(value)


class SubspaceKind(Kind):
    """A rank, "auto", False, or a basis as a run settled it."""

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
