"""A protocol's keys, and the named protocols of a catalogue."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from hsisr_cli import values
from hsisr_cli.catalog.sections import Section

# How a pair is simulated. ``snr`` stands for both noise levels.
PROTOCOL_KEYS: dict[str, Callable[[Any], Any]] = {
    "ratio": values.ratio,
    "srf": values.text,
    "psf": values.text,
    **dict.fromkeys(("snr", "snr_hsi", "snr_msi"), values.decibels),
    "shift": values.shift,
    **dict.fromkeys(("turn", "drift", "clouds", "lr_clouds"), values.number),
    "edges": values.text,
    "geocoding": values.one_of("cubic", "bilinear", "nearest", "repeated"),
    "phase": values.whole_number,
    "noise": values.one_of("image", "band"),
}


@dataclass(frozen=True)
class NamedProtocol:
    """An entry under ``protocols``: values for the flags of a simulation."""

    name: str
    description: str
    values: Mapping[str, Any]


def parse_protocol(name: str, entry: Section) -> NamedProtocol:
    """Check and convert an entry under ``protocols``."""
    entry.allow("description", *PROTOCOL_KEYS)
    given = {
        key: entry.required(key, partial(protocol_value, entry, key))
        for key in PROTOCOL_KEYS
        if key in entry.values
    }
    return NamedProtocol(name, entry.optional("description", values.text) or "", split_snr(given))


def protocol_value(document: Section, key: str, value: Any) -> Any:
    """Convert one value of a protocol. A path starts from the document's own folder."""
    value = PROTOCOL_KEYS[key](value)
    return document.file_or_name(value) if key in ("srf", "psf") else value


def split_snr(protocol: Mapping[str, Any]) -> dict[str, Any]:
    """The protocol with ``snr`` replaced by ``snr_hsi`` and ``snr_msi``."""
    both = dict.fromkeys(("snr_hsi", "snr_msi"), protocol["snr"]) if "snr" in protocol else {}
    return both | {key: value for key, value in protocol.items() if key != "snr"}
