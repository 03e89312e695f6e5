"""Writing that either completes or leaves everything as it was."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path


def is_zarr(path: Path) -> bool:
    """Say whether `path` is the folder of a Zarr array or group."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def check_targets(targets: Iterable[Path], *, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse targets that would harm an input, or replace something without permission."""
    inputs = list(inputs)
    for target in targets:
        check_not_input(target, inputs)
        if not target.parent.is_dir():
            raise ValueError(f"Cannot write {target}: the folder {target.parent} does not exist.")
        if not os.access(target.parent, os.W_OK):
            raise ValueError(f"Cannot write {target}: the folder {target.parent} is read-only.")
        if target.is_dir() and not (target.suffix.lower() == ".zarr" and _is_replaceable(target)):
            raise ValueError(f"{target} is a folder, and is never replaced. Choose another name.")
        if os.path.lexists(target) and not overwrite:
            raise ValueError(
                f"{target} already exists. Choose another name, or replace it with "
                "--overwrite (overwrite=True in Python)."
            )


def check_not_input(target: Path, inputs: Iterable[Path]) -> None:
    """Refuse a target that is an input, holds one or lies in one."""
    for source in inputs:
        if _holds(target, source) or (source.is_dir() and _holds(source, target)):
            raise ValueError(
                f"Writing {target} would change the input {source}. Choose another name."
            )


def _is_replaceable(folder: Path) -> bool:
    return is_zarr(folder) or not any(folder.iterdir())


def _holds(outer: Path, inner: Path) -> bool:
    # samefile sees through links and through file systems that ignore letter case.
    if not outer.exists():
        return False
    places = [inner, *inner.resolve().parents] if outer.is_dir() else [inner]
    return any(place.exists() and place.samefile(outer) for place in places)


@contextmanager
def replacing(
    targets: Sequence[Path],
    *,
    overwrite: bool,
    inputs: Iterable[Path] = (),
    stale: Sequence[Path] = (),
) -> Iterator[list[Path]]:
    """Yield a draft path for each target, and move the drafts into place on success.

    The targets share a folder. The last one is what readers open first (a header): it is taken
    away first and put in place last, so that old and new parts are never seen together. The `stale`
    files beside them go with the old parts.
    """
    check = partial(check_targets, [*targets, *stale], overwrite=overwrite, inputs=list(inputs))
    check()
    try:
        folder = _new_folder(targets[0].parent, ".imlfista-")
        try:
            drafts = [folder / target.name for target in targets]
            yield drafts
            # A long write leaves time for another program to take the name.
            check()
            _move_into_place(drafts, targets, stale)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise ValueError(f"Cannot write {targets[-1]}: {error.strerror or error}.") from error


def _new_folder(parent: Path, prefix: str) -> Path:
    # On Windows, files that were made in one of tempfile's folders stay private to their owner.
    folder = parent / f"{prefix}{uuid.uuid4().hex[:8]}"
    folder.mkdir()
    return folder


def _move_into_place(
    drafts: Sequence[Path], targets: Sequence[Path], stale: Sequence[Path]
) -> None:
    for draft in drafts:
        if draft.is_file():
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
    if len(drafts) == 1 and not stale and drafts[0].is_file():
        drafts[0].replace(targets[0])
        return
    # Apart from the drafts, so that the old files outlive a failure to put them back.
    old = _new_folder(targets[0].parent, ".imlfista-old-")
    moves = [
        (target, old / target.name)
        for target in [*targets[::-1], *stale]
        if os.path.lexists(target)
    ]
    moves += zip(drafts, targets, strict=True)
    done = []
    try:
        for source, destination in moves:
            source.replace(destination)
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            destination.replace(source)
        old.rmdir()
        raise
    shutil.rmtree(old, ignore_errors=True)


def check_disk(path: Path, needed: int) -> None:
    """Refuse to begin what the disk cannot hold."""
    folder = next(one for one in path.absolute().parents if one.exists())
    if needed > (free := shutil.disk_usage(folder).free):
        raise ValueError(
            f"{path} needs {needed / 1e9:,.1f} GB, and its disk has {free / 1e9:,.1f} GB free. "
            "Write it elsewhere, or restore a part of the image."
        )
