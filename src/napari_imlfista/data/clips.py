"""A film is restored in clips, so that memory does not grow with its length."""

from .blocks import cuts

#: A clip's own frames, and the same with those on either side that only help.
Spans = tuple[slice, slice]

# A store's tiles depend on these two: changing them needs a new store version.
_LENGTH, _HALO = 24, 3
#: The most frames that are solved at one time.
WINDOW = _LENGTH + 2 * _HALO


def clips_of(frames: int) -> list[Spans]:
    """Of even lengths. A short last one takes more help."""
    length = -(-frames // -(-frames // _LENGTH))
    return [(own, helping(own, frames, length)) for own in cuts(frames, length)]


def helping(own: slice, frames: int, least: int = 0) -> slice:
    return slice(max(min(own.start - _HALO, own.stop - least), 0), min(own.stop + _HALO, frames))
