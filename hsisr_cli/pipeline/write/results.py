"""What a fusion gives back."""

from dataclasses import dataclass, field
from pathlib import Path

from hsisr_cli.notices import Notice
from hsisr_cli.pipeline.judge.verdict import Verdict
from hsisr_cli.raster import Array, Cube
from hsisr_cli.sensing.model import SensorModel


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fusion(Cube):
    """A fused float32 Cube: the bands and units of the coarse image, on the sharp image's grid.

    Attributes:
        sensors: The model that was used. Bands that were set aside have NaN for their noise.
        uncertainty: The standard error of each value, if it was asked for.
        quality: (rows, cols, 2): how far the sharp image was used, and the reason if it was not.
        notices: The warnings, each with its message and its code.
        verdict: Whether the fusion helped, if a report was asked for.
    """

    sensors: SensorModel
    uncertainty: Array | None = None
    quality: Array | None = None
    verdict: Verdict | None = None
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True, eq=False)
class SavedFusion:
    """A fused image that went straight to a file. It can be given wherever a path can.

    Attributes:
        path: The file.
        shape: (rows, cols, bands).
        sensors: The model that was used.
        notices: The warnings, each with its message and its code.
        verdict: Whether the fusion helped, if a report was asked for.
    """

    path: Path
    shape: tuple[int, int, int]
    sensors: SensorModel = field(repr=False)
    verdict: Verdict | None = None
    notices: tuple[Notice, ...] = ()

    def __fspath__(self) -> str:
        return str(self.path)
