"""Telling which band a name means, however it is spelt."""

import re
from collections.abc import Callable, Sequence

_NUMBER_ALONE = re.compile(r"(?:b|band)?[ _]?0*(\d{1,3}a?)")
_NUMBER_WITHIN = re.compile(r"(?<![a-z\d])b0*(\d+a?)(?![a-z\d])")


def band_key(name: str) -> str:
    """The same for B02, 2, Band 2 and S2A_SR_AV_B2, and for Red and 4_RED."""
    name = name.strip().casefold()
    if numbered := _NUMBER_ALONE.fullmatch(name) or _NUMBER_WITHIN.search(name):
        return f"b{numbered[1]}"
    return re.sub(r"^\d+[\W_]|[\W_]", "", name)


def name_words(name: str) -> list[str]:
    """A name's words, with band numbers bare: ["s2a", "2"] for S2A_B02."""
    words = re.findall(r"[^\W_]+", name.casefold())
    return [re.sub(r"^(band|b)?0*(?=\d)", "", word) for word in words if word != "band"]


def find_bands(names: Sequence[str], wanted: str, *, partly: bool = False) -> list[int]:
    """The indices of the names that match best. ``partly`` also accepts some of a name's words."""
    words = name_words(wanted)
    tests: list[Callable[[str], bool]] = [
        lambda name: name == wanted,
        lambda name: name_words(name) == words,
        lambda name: band_key(name) == band_key(wanted),
        lambda name: partly and [w for w in name_words(name) if not w.isdigit()] == words,
        lambda name: partly and set(words) <= set(name_words(name)),
    ]
    for matches in tests if words else tests[:1]:
        if found := [index for index, name in enumerate(names) if wanted and matches(name)]:
            return found
    return []
