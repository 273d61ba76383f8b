"""The base classes of regridded images, and how a mask follows its image onto the new grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.raster import Grid, Metadata, Source
from hsisr_cli.raster.derived import Blockwise, Derived

_VALUES_PER_BLOCK = 2**22


@dataclass(frozen=True)
class Regridded(Derived):
    """The bands of ``source`` on a new grid of ``size`` pixels, which ``grid`` georeferences."""

    size: tuple[int, int]
    grid: Grid | None

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.size, self.source.shape[2]

    @property
    def metadata(self) -> Metadata:
        metadata = self.source.metadata
        # A recorded blur and shift are those of the source's pixels.
        record = {} if metadata.record.get("image") == "lr" else metadata.record
        return replace(metadata.on_grid(self.grid), product=metadata.product, record=record)

    def carry(self, mask: Source) -> Source:
        """A mask of the source on the new grid. It is above zero where it touches a bad pixel."""
        return replace(self, source=mask)


@dataclass(frozen=True)
class Coarsened(Regridded, Blockwise):
    """Pixels that are ``step`` of the source's high and wide, from ``corner`` of the source on."""

    step: tuple[float, float]
    corner: tuple[float, float] = (0, 0)

    @property
    def block_side(self) -> int:
        side = math.sqrt(_VALUES_PER_BLOCK / (math.prod(self.step) * self.shape[2]))
        return int(np.clip(side, 4, 256))


def laid_through(image: Source, lay: Callable[[Source], Source]) -> Source:
    """A mask for ``image``. ``lay`` puts it on the original grid; each regridding then follows."""
    if isinstance(image, Regridded):
        return image.carry(laid_through(image.source, lay))
    return lay(image)
