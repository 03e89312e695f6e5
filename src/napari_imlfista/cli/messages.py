"""Errors and warnings as plain lines on standard error."""

import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

USER_ERRORS = (ValueError, OSError, MemoryError)


def tell(text: str) -> None:
    """Print a line without tearing a progress bar."""
    tqdm.write(f"imlfista: {text}", file=sys.stderr)


def error_text(error: BaseException) -> str:
    if not isinstance(error, USER_ERRORS):
        return f"unexpected {type(error).__name__}: {error}"
    return str(error) or "There is not enough memory."


def report_error(error: BaseException, path: Path | None = None) -> None:
    """Print an error, with the file that it concerns."""
    text = error_text(error)
    tell(f"error: {text}" if path is None or str(path) in text else f"error: {path}: {text}")


@contextmanager
def plain_warnings(path: Path | None = None) -> Iterator[list[str]]:
    """Show warnings without source lines, and with the input that they concern. Lists them too."""
    said: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        said.append(str(message))
        tell(f"warning: {message}" if path is None else f"warning: {path}: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield said


def for_each(
    paths: Sequence[Path],
    work: Callable[[Path], Iterable[dict[str, Any]] | None],
    note: Callable[..., None] = lambda **_: None,
) -> int:
    """Work on every file, whatever becomes of the others, and return the exit status.

    ``note`` gets what the work yields, or its error, with the warnings and the time.
    """
    failed = []
    for path in paths:
        started = time.perf_counter()
        with plain_warnings(path if len(paths) > 1 else None) as said:
            for facts in _outcomes(work, path):
                failed += [str(path)] * ("error" in facts)
                seconds = round(time.perf_counter() - started, 2)
                note(input=path, warnings=" ".join(said), seconds=seconds, **facts)
    if failed and len(paths) > 1:
        tell(f"{len(failed)} of {len(paths)} files failed: {', '.join(failed)}")
    return 1 if failed else 0


def _outcomes(work: Callable[[Path], Any], path: Path) -> Iterator[dict[str, Any]]:
    try:
        yield from work(path) or ()
    except BrokenPipeError:
        raise
    except Exception as error:
        report_error(error, path)
        yield {"status": "failed", "error": error_text(error)}
