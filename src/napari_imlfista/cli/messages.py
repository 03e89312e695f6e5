"""Errors and warnings as plain lines on standard error."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

USER_ERRORS = (ValueError, OSError, MemoryError)


def tell(text: str) -> None:
    """Print a line without tearing a progress bar."""
    tqdm.write(f"imlfista: {text}", file=sys.stderr)


def report_error(error: BaseException, path: Path | None = None) -> None:
    """Print an error, with the file that it concerns."""
    text = str(error) or "There is not enough memory."
    if not isinstance(error, USER_ERRORS):
        text = f"unexpected {type(error).__name__}: {error}"
    tell(f"error: {text}" if path is None or str(path) in text else f"error: {path}: {text}")


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show warnings without file names and source lines, and anew for each input."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        tell(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield


def for_each(paths: Sequence[Path], work: Callable[[Path], None]) -> int:
    """Work on every file, whatever becomes of the others, and return the exit status."""
    failed = []
    for path in paths:
        try:
            work(path)
        except BrokenPipeError:
            raise
        except Exception as error:
            report_error(error, path)
            failed.append(str(path))
    if failed and len(paths) > 1:
        tell(f"{len(failed)} of {len(paths)} files failed: {', '.join(failed)}")
    return 1 if failed else 0
