"""A piece of the pair on the coarse grid, which is where the two images can be compared."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsisr_cli.parallel.threads import cached_property
from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.blur import HARMLESS_SHIFT, Blur
from hsisr_cli.sensing.gaps import NEGLIGIBLE_SHARE, fill_gaps, pixels_at, valid_pixels
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.overlay import Overlay
from hsisr_cli.sensing.regression import binned
from hsisr_cli.sensing.resampling import high_pass, sample, sample_with_slopes

# With fewer pixels than this, even those beside an edge or a gap are too precious to drop.
PLENTY_OF_PIXELS = 200
# In coarse pixels: nearer the sharp image's edge, a coarse pixel may see ground beyond it.
_EDGE_MARGIN = 0.25


@dataclass(frozen=True, eq=False)
class View:
    """Windows of both images, with NaN at gaps and faults, and how the one sees the other.

    Attributes:
        overlay: Where the coarse pixels lie on the sharp window.
        blur: The footprint of each.
        ignored: Coarse pixels that have values, but are to have no say.
    """

    hsi: Array
    msi: Array
    overlay: Overlay
    blur: Blur
    ignored: Mask | None = None
    # The view that this one was made from, which keeps all that does not depend on position.
    _unmoved: "View | None" = field(default=None, repr=False)
    # The detail of the bins under the latest mask, which a small move or a blur seldom changes.
    _bins_detail: dict[bytes, Array] = field(default_factory=dict, repr=False)

    @classmethod
    def of_blocks(cls, pair: Pair, blur: Blur) -> "View":
        """Each coarse pixel on its own block, but for the blur's shift."""
        return cls(*pair, Overlay.of_blocks(pair.hsi.shape, blur.ratio), blur)

    def moved(self, shifts: Array) -> "View":
        """If the coarse image shows the scene so many of its own pixels further (down, across)."""
        if not shifts.any():
            return self
        return self.laid(self.overlay.displaced(shifts @ self._still.overlay.linear))

    def laid(self, overlay: Overlay) -> "View":
        return replace(self, overlay=overlay, _unmoved=self._still)

    def of_images(self, images: Pair) -> "View":
        return View(*images, self.overlay, self.blur)

    def with_blur(self, blur: Blur) -> "View":
        return replace(self, blur=blur, _unmoved=None)

    def ignoring(self, pixels: Mask | None) -> "View":
        return replace(self, ignored=pixels, _unmoved=self._still)

    def on_blocks(self) -> "View":
        """With the sharp image resampled to a block of pixels for each coarse pixel."""
        if self.overlay.is_blocks:
            return self
        return View.of_blocks(Pair(self.hsi, self.overlay.view(self.msi)), self.blur)

    @property
    def pair(self) -> Pair:
        return Pair(self.hsi, self.msi)

    @cached_property
    def filled(self) -> Array:
        """The sharp image without gaps."""
        return self._unmoved.filled if self._unmoved else fill_gaps(self.msi)

    @cached_property
    def bins(self) -> Array:
        """The spectra in a few broad bands."""
        return self._unmoved.bins if self._unmoved else binned(self.hsi)

    @property
    def interior_detail(self) -> Array:
        """(bins + s, interior pixels): the bins and then the colours, without haze and lighting."""
        mask, known = self.interior, self._bins_detail
        if (bins := known.get(key := mask.tobytes())) is None:
            known.clear()
            bins = known[key] = pixels_at(high_pass(self.bins, mask), mask).T.copy()
        return np.vstack([bins, pixels_at(high_pass(self.colours, mask), mask).T])

    @cached_property
    def colours(self) -> Array:
        """(rows, cols, s): the sharp image as the coarse sensor would see it."""
        if self.overlay.is_blocks:
            return self.blur.degrade(self.filled)
        return np.array(np.moveaxis(self._sampled[0], 0, 2), np.float64, order="C")

    @cached_property
    def gradients(self) -> Array:
        """(rows, cols, 2, s): how the colours change for a coarse pixel down, and across."""
        slopes = np.tensordot(self._still.overlay.linear, self._sampled[1:], 1)
        return np.asarray(slopes).transpose(2, 3, 0, 1)

    @cached_property
    def missing(self) -> Array:
        """The share of each footprint that either image lacks, in a gap or beyond an edge."""
        present = 1 - self._in_gaps
        for axis, length in enumerate(self.overlay.fine_shape):
            shares = np.append(0, self.blur.weights.sum(axis=1 - axis).cumsum())
            edges = np.arange(len(shares)) - (len(shares) - 1) / 2
            first, last = (
                np.interp(end - self.overlay.centres[..., axis], edges, shares)
                for end in (-0.5, length - 0.5)
            )
            present = present * (last - first)
        return 1 - present

    @cached_property
    def interior(self) -> Mask:
        """The pixels that both images measured, even if they were to move a little."""
        return self._measured(_EDGE_MARGIN)

    @cached_property
    def measured(self) -> Mask:
        """The pixels that both images measured, if the sharp one is mirrored at its edges."""
        return self._measured(-HARMLESS_SHIFT)

    @cached_property
    def shared(self) -> Mask:
        """The measured pixels to learn from. Those beside an edge or a gap count if few do."""
        measured = self.measured
        inner = np.asarray(sliding_window_view(np.pad(measured, 1), (3, 3)).all(axis=(2, 3)))
        return inner if inner.sum() >= PLENTY_OF_PIXELS else measured

    def as_coarse(self, sharp: Array) -> Array:
        """The `colours` of another image on the sharp window."""
        return self.of_images(Pair(self.hsi, sharp)).colours

    def detail(self, image: Array, scale: float = 1) -> Array:
        """What a Gaussian of this many pixels removes from a coarse image, where it is shared."""
        return high_pass(image, self.shared, scale)

    @property
    def _still(self) -> "View":
        return self._unmoved or self

    def _measured(self, margin: float) -> Mask:
        ratio, centres = self.blur.ratio, self.overlay.centres - self.blur.shift
        least = (ratio - 1) / 2 + margin * ratio
        inside = (centres >= least) & (centres <= np.subtract(self.overlay.fine_shape, 1 + least))
        return np.asarray(inside[..., 0] & inside[..., 1] & (self._in_gaps < NEGLIGIBLE_SHARE))

    @cached_property
    def _in_gaps(self) -> Array:
        valid, gaps = self._still._valid, self._still._blurred_gaps
        shares = 0 if gaps is None else np.abs(sample(gaps, self._points, order=1)[..., 0])
        return np.where(valid if self.ignored is None else valid & ~self.ignored, shares, 1.0)

    @cached_property
    def _valid(self) -> Mask:
        return valid_pixels(self.hsi)

    @cached_property
    def _blurred_gaps(self) -> Array | None:
        gaps = ~valid_pixels(self.msi)
        return self.blur.slide(gaps[..., None])[0, ..., None] if gaps.any() else None

    @cached_property
    def _blurred(self) -> Array:
        """Blurred once, so that what a pixel would see anywhere is a matter of interpolation."""
        return self.blur.slide(self.filled)

    @cached_property
    def _sampled(self) -> Array:
        return sample_with_slopes(self._still._blurred, self._points)

    @property
    def _points(self) -> Array:
        # An even kernel's middle lies between two pixels.
        return self.overlay.centres - (self.blur.ratio - 1) % 2 / 2


def shared_rows(views: Sequence[View], image_of: Callable[[View], Array]) -> Array:
    """A table with a row for each shared pixel of each view's coarse image."""
    rows = [pixels_at(image_of(view), view.shared) for view in views]
    return np.concatenate(rows, dtype=np.float64)
