"""The prepared pair as two sources, for whatever reads it outside a fusion."""

from dataclasses import dataclass, replace
from typing import Literal

from hsisr_cli.raster import WHOLE, Array, Metadata, PixelWindow
from hsisr_cli.sensing.prepare.preparing import prepare
from hsisr_cli.sensing.survey import Survey
from hsisr_cli.sensing.survey.bands import UsableBands

# In coarse pixels: what a field and the screening need to see around a window.
_CONTEXT = 8


@dataclass(frozen=True, eq=False)
class AlignedImage:
    """One of the images, over the pairing's frame. Its faults and unused bands are missing."""

    survey: Survey
    image: Literal["hsi", "msi"]

    @property
    def name(self) -> str:
        return str(getattr(self.survey.reader.pairing, self.image).name)

    @property
    def shape(self) -> tuple[int, int, int]:
        pairing = self.survey.reader.pairing
        return *pairing.blocks.refined(self._step).shape, getattr(pairing, self.image).shape[2]

    @property
    def metadata(self) -> Metadata:
        given: Metadata = getattr(self.survey.reader.pairing, self.image).metadata
        return replace(given, grid=None, bad_bands=self._bands.unused)

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        survey, preparation = self.survey, self.survey.preparation
        wanted = PixelWindow.sliced(self, rows, cols)
        blocks = wanted.coarsened(self._step).grown(_CONTEXT)
        blocks = blocks.intersection(survey.reader.pairing.blocks)
        excerpt = survey.reader.read(blocks, preparation.geometry)
        values = getattr(prepare(excerpt, preparation, survey.scene).pair, self.image)
        return self._bands.restore(values[wanted.relative_to(blocks.refined(self._step)).slices])

    @property
    def _step(self) -> int:
        return 1 if self.image == "hsi" else self.survey.reader.pairing.ratio

    @property
    def _bands(self) -> UsableBands:
        return self.survey.hsi_bands if self.image == "hsi" else self.survey.msi_bands
