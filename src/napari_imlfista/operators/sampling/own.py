"""A person's own linear operator."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # Its parts load on first use.

from ...data.axes import Layout, guess_band_axis
from ...data.grid import Grid, cosine_frequencies
from ...kernels.interrupts import Interrupted, checkpoint
from ...kernels.parallel import Array, dot
from ..base import Operator as GridOperator
from .base import Sampling

# ⟨Ax, y⟩ and ⟨x, Aᵀy⟩ may differ by this share of ‖Ax‖‖y‖. Rounding in float32 gives far less.
_MISMATCH = 1e-3
_POWER_ITERATIONS, _MARGIN = 8, 1.15
_RINGS_PER_OCTAVE, _LEAST_GAIN = 2, 1e-4


class Operator(Sampling):
    """Any linear map from a real picture of this ``shape`` to measurements, which may be complex.

    ``linear`` is a matrix, or anything else that SciPy's ``aslinearoperator`` takes, such as an
    operator of PyLops. It maps the flattened picture to the flattened measurements. A third axis
    of the picture holds its bands. A wrong shape or adjoint raises a ValueError at once.
    """

    def __init__(self, linear: Any, shape: Any) -> None:
        sides = np.ravel(shape)
        if sides.dtype.kind not in "iu" or len(sides) not in (2, 3) or sides.min() < 1:
            raise ValueError(
                f"shape is the picture's rows and columns, and any bands; got {shape!r}."
            )
        self.shape = tuple(sides.tolist())
        self._layout = Layout(self.shape, guess_band_axis(self.shape)[0])
        # A recipe holds the name alone, since reading one must run no code.
        # SciPy's LinearOperator of two functions is a _CustomLinearOperator.
        kind = type(linear).__name__.removeprefix("_Custom")
        self.name = linear if isinstance(linear, str) else kind
        self._linear = None if isinstance(linear, str) else _as_linear(linear, self.shape)
        self.is_complex = self._linear is not None and self._checked_kind()

    def __repr__(self) -> str:
        return f"Operator({self.name}, shape={self.shape})"

    def __str__(self) -> str:
        return f"{self.name} on {' x '.join(map(str, self.shape))}"

    def stored(self) -> Any:
        return {"own": self.name, "shape": list(self.shape)}

    @property
    def words(self) -> str:
        return f"The picture was not measured itself, but through {self.name}."

    @property
    def can_run(self) -> bool:
        return self._linear is not None

    def check_runs(self) -> None:
        if not self.can_run:
            raise ValueError(
                f"A stored recipe holds only the name of its operator, {self.name!r}. Give it "
                f"again, as operator=Operator(linear, shape={self.shape})."
            )

    def as_picture(self, values: Any, missing: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """Measurements and their mask as one real plane. Imaginary parts lie below the real."""
        self.check_runs()
        values, masks = np.asarray(np.ma.getdata(values)), [np.ma.getmaskarray(values)]
        if values.size != (count := self._count):
            raise ValueError(
                f"The operator gives {count} measurements, and there are {values.size}, in the "
                f"shape {values.shape}."
            )
        if np.iscomplexobj(values) and not self.is_complex:
            raise ValueError("The measurements are complex, and the operator gives real ones.")
        if missing is not None and np.shape(missing) != values.shape:
            raise ValueError(
                f"The mask has the shape {np.shape(missing)}, and the measurements {values.shape}."
            )
        masks += [] if missing is None else [np.asarray(missing) != 0]
        parts = [values.real, values.imag] if self.is_complex else [values]
        plane = np.reshape(parts, (-1, values.shape[-1] if values.ndim else 1))
        mask = np.reshape([np.any(masks, axis=0)] * len(parts), plane.shape)
        return plane, mask if mask.any() else None

    def sizes(self, plane: Array) -> Array:
        """The absolute value of each measurement, from what `as_picture` gave."""
        return np.asarray(np.hypot(*plane.reshape(2, -1)) if self.is_complex else abs(plane))

    def layout(self, measured: Layout) -> Layout:
        if math.prod(measured.shape) != self._count * (1 + self.is_complex) or measured.stack:
            raise ValueError(
                f"The operator gives {self._count} measurements, which an image of shape "
                f"{measured.shape} does not hold."
            )
        return self._layout

    def sampler(self, measured: Grid) -> "OwnMap":
        return OwnMap(self, measured, self._layout)

    def measured(self, image: Any, layout: Layout) -> Any:
        if image.shape != self.shape:
            raise ValueError(f"The operator takes the shape {self.shape}, not {image.shape}.")
        return self._call("matvec", image)

    def sampled(self, image: Any, measured: Layout) -> Any:
        return self.forward(image).reshape(measured.shape)

    def enlarged(self, values: Any, measured: Layout) -> Any:
        if values.dtype == bool:
            return np.zeros(self.shape, bool)
        plane = np.nan_to_num(np.asarray(values, np.float32)[None])
        picture = self.sampler(Grid.of(plane.shape, plane.dtype)).rough_inverse(plane, None)
        return self._layout.from_picture(picture)

    def forward(self, image: Array) -> Array:
        """To the real numbers that `as_picture` gives, flattened."""
        seen = self._call("matvec", image)
        return np.concatenate([seen.real, seen.imag]) if self.is_complex else seen

    def backward(self, parts: Array) -> Array:
        """The adjoint of `forward`."""
        if self.is_complex:
            real, imaginary = parts.reshape(2, -1)
            parts = real + 1j * imaginary
        return self._call("rmatvec", parts).real.reshape(self.shape)

    @property
    def _count(self) -> int:
        self.check_runs()
        assert self._linear is not None
        return int(self._linear.shape[0])

    def _call(self, method: str, values: Array) -> Array:
        assert self._linear is not None
        checkpoint()
        own = np.result_type(self._linear.dtype, np.float32)
        # A copy, which the person's code may write to.
        kind = np.result_type(own, 1j) if np.iscomplexobj(values) else np.finfo(own).dtype
        try:
            return np.asarray(getattr(self._linear, method)(values.astype(kind).ravel())).ravel()
        except Interrupted:
            raise
        except NotImplementedError:
            raise ValueError(f"{self.name} has no adjoint. Give it an rmatvec.") from None
        except Exception as error:
            raise ValueError(
                f"The {method} of {self.name} raised {type(error).__name__}: {error}"
            ) from error

    def _checked_kind(self) -> bool:
        """Whether it is complex, once it has passed the test of its adjoint."""
        random = np.random.default_rng(0)
        seen = self._call("matvec", image := random.standard_normal(self.shape))
        if not (np.isfinite(seen).all() and (size := np.linalg.norm(seen))):
            raise ValueError(f"{self.name} gives NaN, infinite values or only zeros.")
        is_complex, parts = np.iscomplexobj(seen), random.standard_normal((2, seen.size))
        other = parts[0] + 1j * parts[1] if is_complex else parts[0]
        # Half of it is Ax itself, or both products would be near 0 whatever the adjoint.
        other = seen / size + other / seen.size**0.5
        there = np.vdot(other, seen).real
        back = np.vdot(self._call("rmatvec", other).real, image)
        if not abs(there - back) <= _MISMATCH * size * np.linalg.norm(other):
            raise ValueError(
                f"The rmatvec of {self.name} is not the adjoint of its matvec: for random x and y, "
                f"<Ax, y> is {there:.5g} and <x, A*y> is {back:.5g}, which is {back / there:.4g} "
                "times that. An inverse or a filtered back-projection is no adjoint."
            )
        return is_complex


def _as_linear(linear: Any, shape: tuple[int, ...]) -> Any:
    try:
        linear = scipy.sparse.linalg.aslinearoperator(linear)
    except (TypeError, ValueError):
        raise ValueError(
            "Operator takes a matrix, or a linear operator of SciPy or PyLops; got "
            f"{type(linear).__name__}. Wrap two functions in scipy.sparse.linalg.LinearOperator."
        ) from None
    if (taken := linear.shape[1]) != (size := math.prod(shape)):
        turned = " Is it transposed?" * (linear.shape[0] == size)
        raise ValueError(
            f"The operator takes {taken} values, and a picture of shape {shape} has {size}.{turned}"
        )
    return linear


class OwnMap(GridOperator):
    """An `Operator` on the solver's arrays. What the solver would like to know, it probes."""

    def __init__(self, own: Operator, measured: Grid, picture: Layout) -> None:
        self._own, self._picture, self.range = own, picture, measured
        self.domain = Grid.of((picture.bands, *picture.plane), measured.dtype)

    def apply(self, x: Array, out: Array) -> Array:
        out.reshape(-1)[...] = self._own.forward(self._picture.from_picture(x))
        return out

    def adjoint(self, y: Array, out: Array) -> Array:
        out[...] = self._picture.to_picture(self._own.backward(y))
        return out

    @cached_property
    def gain(self) -> float:  # type: ignore[override]
        """Where the spectrum lies for most frequencies."""
        return float(np.median(self._profile) ** 0.5)

    def cosine_spectrum(self) -> Array:
        return self._bound * self._profile

    def preconditioned(self, gradient: Array) -> Array:
        return _filtered(gradient, 1 / self._profile)

    @cached_property
    def _profile(self) -> Array:
        """About the eigenvalues of AᵀA that are not 0, by the size of the frequency.

        Where a share of a ring's frequencies has the eigenvalue g, white noise leaves Aᵀ with a
        power of share · g, and AᵀA with share · g².
        """
        random, space = np.random.default_rng(0), self.domain.space
        noises = (random.standard_normal(it.shape, it.dtype) for it in (self.range, self.domain))
        once = self.adjoint(next(noises), self.domain.empty())
        twice = self.adjoint(self(next(noises)), self.domain.empty())
        radii = np.hypot(*np.ix_(*cosine_frequencies(space))) * max(space) / np.pi
        places = _RINGS_PER_OCTAVE * np.log2(np.maximum(radii, 2) / 2)
        rings = np.rint(places).astype(int).ravel()
        first, second = (
            np.bincount(rings, np.sum(_waves(it).astype(float) ** 2, axis=0).ravel())
            for it in (once, twice)
        )
        gains = second / np.maximum(first, 1e-300)
        gains = np.log(np.maximum(gains, _LEAST_GAIN * gains.max()))
        profile = np.exp(np.interp(places, np.arange(len(gains)), gains))
        return profile.astype(self.domain.dtype)[None]

    @cached_property
    def _bound(self) -> float:
        """The factor by which the profile lies above AᵀA, by the power iteration."""
        vector = np.random.default_rng(1).standard_normal(self.domain.shape, self.domain.dtype)
        roots, norm = self._profile**-0.5, 1.0
        for _ in range(_POWER_ITERATIONS):
            vector /= math.sqrt(dot(vector, vector))
            vector = _filtered(self.adjoint(self(_filtered(vector, roots)), vector), roots)
            norm = math.sqrt(dot(vector, vector))
        return _MARGIN * norm


def _waves(picture: Array) -> Array:
    return np.asarray(scipy.fft.dctn(picture, axes=(1, 2), norm="ortho"))


def _filtered(picture: Array, gains: Array) -> Array:
    return np.asarray(scipy.fft.idctn(_waves(picture) * gains, axes=(1, 2), norm="ortho"))
