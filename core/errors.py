"""The error that a user can put right."""

import difflib
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path

# What zipfile and NumPy raise on a damaged .npz.
NPZ_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    SyntaxError,
    ValueError,
    LookupError,
    TypeError,
    EOFError,
    MemoryError,
    RuntimeError,
)
_MOST_LISTED_NAMES = 40


class InputError(Exception):
    """Bad input. The message names the file or setting, the cause and the remedy."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for a name that is not among the known ones."""
    names = sorted(known)
    if not names:
        return "Remove it."
    nearest = difflib.get_close_matches(word.lower(), names, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(names)}."


def listed(names: Sequence[str]) -> str:
    """A file's own names for things, in quotes. Those past the first few dozen are only counted."""
    text = ", ".join(f"'{name[:60]}'" for name in names[:_MOST_LISTED_NAMES])
    unlisted_count = len(names) - _MOST_LISTED_NAMES
    return f"{text} and {unlisted_count} more" if unlisted_count > 0 else text


def unreadable(path: Path, error: OSError) -> InputError:
    """The error for a file that could not be opened or read, with the remedy that fits the cause."""
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file. Check the name and the current folder.")
    if os.path.isdir(path):  # noqa: PTH112 - pathlib raises on a name that is too long
        return InputError(f"{path}: this is a folder. Name a file in it.")
    return InputError(
        f"{path}: cannot be read ({error.strerror}). Close other programs that hold it and check its permissions."
    )


def missing_extra(extra: str, purpose: str, error: ImportError) -> InputError:
    """The error for an optional package that is not installed."""
    return InputError(
        f"For {purpose}, affectloop needs its '{extra}' extra ({error}). In its folder, run "
        f'`python start.py add {extra}`, or `pip install ".[{extra}]"`.'
    )
