"""How a pair is simulated: a protocol's keys, and the named protocols of a catalogue."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from hsisr_cli.catalog.entries import Entry, FileOrName
from hsisr_cli.values import ANY_CASE, Decibels, Number, Ratio, Shift, Text, WholeNumber

Turn = Annotated[Number, Field(ge=-20, le=20)]
Drift = Annotated[Number, Field(ge=0, le=100)]
Cover = Annotated[Number, Field(ge=0, le=0.9)]
Edges = Annotated[Literal["mirror", "ground"], ANY_CASE]
Geocoding = Annotated[Literal["cubic", "bilinear", "nearest", "repeated"], ANY_CASE]
NoiseKind = Annotated[Literal["image", "band"], ANY_CASE]


class ProtocolKeys(Entry):
    """Values for the flags of a simulation. ``snr`` stands for both noise levels."""

    ratio: Ratio | None = None
    srf: FileOrName | None = None
    psf: FileOrName | None = None
    snr: Decibels | None = None
    snr_hsi: Decibels | None = None
    snr_msi: Decibels | None = None
    shift: Shift | None = None
    turn: Turn | None = None
    drift: Drift | None = None
    clouds: Cover | None = None
    lr_clouds: Cover | None = None
    edges: Edges | None = None
    geocoding: Geocoding | None = None
    phase: WholeNumber | None = None
    noise: NoiseKind | None = None


PROTOCOL_KEYS = {key: field.annotation for key, field in ProtocolKeys.model_fields.items()}
"""With their types."""


class NamedProtocol(ProtocolKeys):
    """An entry under ``protocols``."""

    never_empty = PROTOCOL_KEYS

    description: Text = ""

    @property
    def values(self) -> dict[str, Any]:
        given = self.model_fields_set
        return split_snr({key: getattr(self, key) for key in PROTOCOL_KEYS if key in given})


def split_snr(protocol: Mapping[str, Any]) -> dict[str, Any]:
    """The protocol with ``snr`` replaced by ``snr_hsi`` and ``snr_msi``."""
    both = dict.fromkeys(("snr_hsi", "snr_msi"), protocol["snr"]) if "snr" in protocol else {}
    return both | {key: value for key, value in protocol.items() if key != "snr"}
