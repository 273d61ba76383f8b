"""What a survey is told: the sensors, as far as they are known, and what it may correct."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from hsisr_cli.raster import Array
from hsisr_cli.sensing.alignment.fitting import Displacement, Model
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.model import SensorModel
from hsisr_cli.sensing.pairing import Pairing

ESTIMATED = "estimated from the images"

AlignTo = Literal["hr", "lr"]


class Corrections(NamedTuple):
    """Whether to look for displacements and for faults, and which image keeps its place."""

    align: bool
    screen: bool
    align_to: AlignTo | None


@dataclass(frozen=True, eq=False)
class KnownSensors:
    """None stands for what must be estimated.

    Attributes:
        shift: With a ``model`` too, it is only where the estimate starts.
        model: The kind of displacement to estimate.
        origins: Where the response, the blur and the shift each come from, in words.
        saved: A saved model whose response is in use.
        complete: A saved model that no flag overrides, which leaves nothing to estimate.
        mirrored: Whether the shift was simulated, with mirrored edges.
        nominal: The response of the sharp product's sensor, to use if the images bear it out.
    """

    response: Array | None
    blur: Blur | None
    shift: Displacement | None
    model: Model | None
    origins: dict[str, str]
    saved: SensorModel | None
    complete: SensorModel | None
    mirrored: bool
    nominal: Array | None

    @property
    def gamma(self) -> float | None:
        return self.saved.gamma if self.saved else None

    def least_move(self, pairing: Pairing) -> Displacement:
        """The displacement that stands if the images show none."""
        return (self.shift or Displacement()).moved(pairing.offset)

    def kept_shift(self, pairing: Pairing, align_to: AlignTo | None) -> tuple[float, float] | None:
        """The shift that the coarse image keeps, if the result is to line up with that image."""
        saved = self.complete
        moved_before = saved is not None and any(saved.msi_shift)
        if (align_to or ("lr" if moved_before else "hr")) == "hr":
            return None
        kept = saved.blur.shift if saved is not None and moved_before else (0, 0)
        return Displacement(kept).moved(pairing.offset).shift
