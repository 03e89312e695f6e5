"""The `imlfista` command."""

import glob
import io
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from .messages import USER_ERRORS, plain_warnings, report_error
from .parser import build_parser

__all__ = ["main"]

BAD_USAGE, INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0, 1 if a file failed, 2 for bad usage or 130 if stopped."""
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe has a code page that lacks most letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = build_parser().parse_args(
            _join_negatives(sys.argv[1:] if argv is None else argv)
        )
        arguments.inputs = _expanded(arguments.inputs)
        with plain_warnings():
            return int(import_module(f"{__name__}.{arguments.command}").run(arguments))
    except BrokenPipeError:
        # The reader of a pipe has left, as `head` does. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except USER_ERRORS as error:
        report_error(error)
        return BAD_USAGE
    except KeyboardInterrupt:
        print("imlfista: stopped.", file=sys.stderr)
        return INTERRUPTED


def _expanded(inputs: Sequence[Path]) -> list[Path]:
    """Windows leaves patterns such as *.tif to the program."""
    paths = []
    for path in map(Path, inputs):
        is_pattern = re.search(r"[*?]", str(path)) and not os.path.lexists(path)
        found = sorted(glob.glob(str(path).replace("[", "[[]"))) if is_pattern else []  # noqa: PTH207
        paths += list(map(Path, found)) or [path]
    return paths


def _join_negatives(words: Sequence[str]) -> list[str]:
    """Attach values such as "-1,1" to their option, or argparse would take them for options."""
    joined: list[str] = []
    for word in map(str, words):
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-(\.?\d|inf)", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
