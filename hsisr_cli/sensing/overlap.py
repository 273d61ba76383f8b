"""The coarse pixels that both sensors saw: the evidence for everything that relates them."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsisr_cli.errors import HsisrError
from hsisr_cli.raster import Array, Indices, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fill_gaps, pixels_at, seen_by_both, valid_pixels
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.resampling import local_mean

# With fewer pixels than this, even those beside an edge or a gap are too precious to drop.
PLENTY_OF_PIXELS = 200
# In coarse pixels.
_REGION = 5


class Overlap:
    """The shared coarse pixels of some sample windows, as the rows of tables."""

    def __init__(self, samples: Sequence[Pair], ratio: int) -> None:
        box = Blur.box(ratio)
        masks = [seen_by_both(valid_pixels(hsi), valid_pixels(msi), box) for hsi, msi in samples]
        if not any(mask.any() for mask in masks):
            raise HsisrError(
                "No coarse pixel has data in both images. Check that they cover the same ground, "
                "and that their nodata values are right."
            )
        interiors = [interior(mask) for mask in masks]
        if sum(mask.sum() for mask in interiors) >= PLENTY_OF_PIXELS:
            masks = interiors
        self.ratio = ratio
        self._masks = masks
        self._sharp = [fill_gaps(msi) for _, msi in samples]
        self.spectra = self._rows([hsi for hsi, _ in samples])

    def colours(self, blur: Blur, curve: Callable[[Array], Array] = np.asarray) -> Array:
        """(pixels, MSI bands): the MSI, after a curve, as the coarse sensor would see it."""
        return self._rows([blur.degrade(curve(msi)) for msi in self._sharp])

    def regional(self, table: Array) -> Array:
        """How far the surroundings of each row's pixel lie from the table's mean."""
        return np.asarray(self._smoothed(table, _REGION) - table.mean(axis=0))

    def detail(self, table: Array) -> Array:
        """How far each row lies from those of its neighbours."""
        return table - self._smoothed(table, 1)

    def _smoothed(self, table: Array, deviation: float) -> Array:
        parts = np.split(table, np.cumsum([mask.sum() for mask in self._masks])[:-1])
        images = [np.zeros((*mask.shape, table.shape[1])) for mask in self._masks]
        for image, mask, part in zip(images, self._masks, parts, strict=True):
            image[mask] = part
            image[:] = local_mean(image, mask, deviation)
        return self._rows(images)

    def neighbours(self) -> Indices:
        """(2, pairs): the rows of the pixels that share an edge."""
        pairs, first = [], 0
        for mask in self._masks:
            index = first + np.cumsum(mask).reshape(mask.shape) - 1
            for number, shared in ((index, mask), (index.T, mask.T)):
                both = shared[1:] & shared[:-1]
                pairs.append([number[1:][both], number[:-1][both]])
            first += int(mask.sum())
        return np.concatenate(pairs, axis=1)

    def _rows(self, images: Sequence[Array]) -> Array:
        rows = [pixels_at(image, mask) for image, mask in zip(images, self._masks, strict=True)]
        return np.concatenate(rows, dtype=np.float64)


def interior(mask: Mask) -> Mask:
    """The pixels whose eight neighbours are in the mask too."""
    return np.asarray(sliding_window_view(np.pad(mask, 1), (3, 3)).all(axis=(2, 3)))
