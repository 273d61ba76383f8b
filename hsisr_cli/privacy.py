"""How inputs are named in whatever may be passed on: records, pages, tables, figures and stdout.

Code keeps the names that the user gave, since messages on stderr need them. Each kind of output
passes its text through `public` as it is rendered.
"""

import re
from collections.abc import Iterable, Mapping
from itertools import count
from os.path import isdir, lexists
from typing import Any, TypeVar, cast

T = TypeVar("T")

HIDDEN = "…"
_SECRET = r"pass(?:word|wd|phrase)|secret|token|(?:api|access|private)[-_ ]?key|credentials?"
_SECRET += r"|authorization|\bsig"
_SECRET_NAME = re.compile(rf"(?:{_SECRET})(?:[-_ ]?(?:key|id))?$", re.I)
_STATED_SECRET = re.compile(
    rf"""(--[\w-]*(?:{_SECRET})[ =]|(?:{_SECRET})(?:[-_]?key)?["']?(?:=|: )["']?|\bBearer )"""
    r"""(?:Bearer |Basic )?[^\s"',;]+""",
    re.I,
)
# pathlib turns an address's two slashes into one. Full stops and the like belong to the sentence.
_ADDRESS = re.compile(r"""(\b\w{2,}://|\b(?:https?|s3):[/\\])(\S*[^\s:.,;)'"])""", re.I)
# A path begins a word, or follows a flag or a prefix of GDAL's. W /m2/sr is a unit.
_ROOT = re.compile(
    r"""(?:(?<![^\s"'`=(\[{<,;@|])|(?<=\s-\w)|(?<=[A-Z\d]{3}:))"""
    r"(?:file:/*(?:[A-Za-z]:)?/|~\w*/|[A-Za-z]:[/\\]+|\\\\+(?=\w)|/+(?!(?:c?m\^?2|sr|[nuµμ]m)\b))"
)
# From a placeholder or a wildcard on, the folders are what tells the scenes apart.
_FOLDER = re.compile(r"""((?!\s)[^/\\\n"{*]*[^/\\\s"{*])[/\\]+(?=[^\s/\\])""")
_END_OF_A_NAME = re.compile(r"""(?:\.\w+|[.,:;'])\s|\s-[\w-]|\s.*=|:$""")


class Alias(str):
    """A value that is shown under another name."""

    shown: str


def is_secret(name: str) -> bool:
    """Whether a setting, a tag or a variable of this name holds a password or the like."""
    return bool(_SECRET_NAME.search(name))


def without_secrets(text: str) -> str:
    """With no user name, password, query or fragment in any address, and no stated token."""

    def address(found: re.Match[str]) -> str:
        return found[1] + re.split("[?#]", re.sub("^[^/]*@", "", found[2]))[0]

    return _STATED_SECRET.sub(rf"\1{HIDDEN}", _ADDRESS.sub(address, text))


def public(value: T) -> T:
    """A text or JSON values with no secrets, and with each absolute path cut to its last name."""
    found: Any = value
    if isinstance(value, Alias):
        found = value.shown
    elif isinstance(value, str):
        text = _without_folders(without_secrets(value))
        found = value if text == value else text
    elif isinstance(value, Mapping):
        found = {
            public(key): HIDDEN if isinstance(item, str) and is_secret(str(key)) else public(item)
            for key, item in value.items()
        }
    elif isinstance(value, list | tuple):
        found = (list if isinstance(value, list) else tuple)(map(public, value))
    return cast(T, found)


def public_names(names: Iterable[str]) -> dict[str, str]:
    """What each input is called. Those that would be called alike are numbered: `out (2).tif`."""
    shown: dict[str, str] = {}
    for name in dict.fromkeys(names):
        stem, ending = re.split(r"(?=\.\w+(?::.*)?$|$)", public(name), maxsplit=1)
        choices = (f"{stem}{f' ({number})' * (number > 1)}{ending}" for number in count(1))
        shown[name] = next(choice for choice in choices if choice not in shown.values())
    return shown


def aliased(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """The values, whose texts stay apart when they are shown."""
    aliases = {}
    for name, shown in public_names(v for v in values if isinstance(v, str)).items():
        if shown != name:
            aliases[name] = Alias(name)
            aliases[name].shown = shown
    return tuple(aliases.get(v, v) if isinstance(v, str) else v for v in values)


def _without_folders(text: str) -> str:
    kept, done = "", 0
    while root := _ROOT.search(text, done):
        end = root.end()
        while (folder := _FOLDER.match(text, end)) and _is_folder(
            text[root.start() : end], folder[1]
        ):
            end = folder.end()
        is_path = end > root.end() or re.match(r"[\w-]+\.\w", text[end:])
        kept, done = kept + text[done : root.start() if is_path else end], end
    return kept + text[done:]


def _is_folder(parent: str, name: str) -> bool:
    """A name with spaces may be a folder's, or the end of the path and more of the sentence."""
    if isdir(parent + name):  # noqa: PTH112  (pathlib would raise for a name that is too long)
        return True
    first, space, _ = name.partition(" ")
    return not (_END_OF_A_NAME.search(name) or (space and lexists(parent + first)))
