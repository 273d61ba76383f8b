"""The errors that mean "your data or arguments are wrong". Anything else is a bug."""

import errno
import importlib
import re
import sys
from typing import Any


class HsisrError(Exception):
    """A problem that the user can mend. The message names the cause and the remedy."""


class UsageError(HsisrError):
    """An option or parameter that could never be right, whatever the files hold."""


class ReaderGoneError(HsisrError):
    """The reader of a pipe went away before an output was whole."""


def is_closed_pipe(error: OSError) -> bool:
    """Windows reports one as an invalid argument, with no file's name."""
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return isinstance(error, BrokenPipeError) or on_windows


def check_version(what: object, found: object, readable: int) -> None:
    """Refuse what was stored in a later format than this release knows."""
    if not (digits := re.fullmatch(r"(\d+)(\.0)?", str(found))):
        raise ValueError(f"its format version is {found!r}, not a whole number")
    if int(digits[1]) > readable:
        raise HsisrError(
            f"{what} comes from a newer hsisr: it has format version {found}, and this one reads "
            f"version {readable}. Upgrade hsisr."
        )


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import a library that only one of the package's extras installs."""
    try:
        found = importlib.import_module(module)
        if not getattr(found, "__file__", None):
            raise ImportError(f"{module} is only a folder of that name")
        return found
    except ImportError as error:
        raise HsisrError(
            f"{purpose} needs {module}, which is missing. Install it: pip install 'hsisr[{extra}]'"
        ) from error
