"""One or several sharp images, each with the keywords that describe it."""

from collections.abc import Mapping, Sequence
from typing import Any

from hsisr_cli.api.inputs import own_catalog, read_options
from hsisr_cli.api.keywords import filled, options_of
from hsisr_cli.api.options import FuseKeywords
from hsisr_cli.errors import UsageError
from hsisr_cli.pipeline.joining import SharpInput
from hsisr_cli.pipeline.opening import Image, as_pair, as_source
from hsisr_cli.pipeline.options import PairOptions, SensorOptions
from hsisr_cli.raster import Source

_FOR_EACH = [name for name, option in options_of(FuseKeywords).items() if option.for_each]
_NOTHING = "none"


def open_sharp_images(
    lr: Image, images: Sequence[Image], keywords: Mapping[str, Any]
) -> tuple[Source, list[SharpInput]]:
    """The coarse image and the sharp ones. `join_sharp_images` makes one of those."""
    each = _keywords_of_each(keywords, len(images))
    saved, catalog = keywords.get("sensors"), own_catalog(keywords.get("catalog"))
    options = [
        (
            filled(PairOptions, own),
            filled(SensorOptions, {**own, "saved": saved, "catalog": catalog}),
        )
        for own in each
    ]
    readings = [read_options("hr", own) for own in each]
    hsi, first = as_pair(lr, images[0], read_options("lr", keywords), readings[0])
    others = (
        as_source(image, f"hr {number}", reading)
        for number, (image, reading) in enumerate(zip(images[1:], readings[1:], strict=True), 2)
    )
    sharp = [
        SharpInput(source, *said) for source, said in zip([first, *others], options, strict=True)
    ]
    return hsi, sharp


def _keywords_of_each(keywords: Mapping[str, Any], count: int) -> list[dict[str, Any]]:
    """A list holds a value for each image. Anything else is for all, but a mask suits only one."""
    each = [dict(keywords) for _ in range(count)]
    for name in _FOR_EACH:
        given: Any = keywords.get(name)
        is_list = isinstance(given, list | tuple)
        if count == 1:
            # For one image, a list may be the bands to use, or the rows of an array.
            is_list = is_list and name != "hr_bands" and isinstance(given[0], str)
        if (
            (len(given) != count)
            if is_list
            else (name == "hr_mask" and count > 1 and given is not None)
        ):
            raise UsageError(
                f"Give --{name.replace('_', '-')} once for each sharp image, in their order: there "
                f"are {count}. Write {_NOTHING} for an image that needs none."
            )
        for own, value in zip(each, given if is_list else (), strict=False):
            own[name] = None if isinstance(value, str) and value.lower() == _NOTHING else value
    return each
