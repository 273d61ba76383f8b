"""How much of the sharp image's detail the scene really has.

Below a coarse pixel, d cannot be seen. So the regression between the two images' finest detail on
the coarse grid is carried down to the fine one:

    Δ f(R·X) ≈ Δ g(msi) · slopes.

Δ is a high-pass filter. f and g are inverse hyperbolic sines, which act like logarithms, so that
shading becomes a sum, yet are defined for dark and negative values.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.model import SensorModel
from hsisr_cli.sensing.regression import regress, residuals
from hsisr_cli.sensing.resampling import mix_channels
from hsisr_cli.sensing.view import View, shared_rows

# The next three were chosen on five real pairs, at several ratios and with one sharp band or all.
# As a share of a band's mean level: f is linear below it. A lower one wins on coarse truths, and a
# higher one follows the sharp image more closely at full size.
KNEE = 0.8
# The knees that are tried for g, in multiples of f's. A photograph is compressed already.
TONES = (1, 2, 4)
# The share of the coarse pixels that lie under the top of the curves.
CURVED_SHARE = 0.9
# The ridge on the slopes, as a share of what they leave unexplained, for each fine pixel in a
# coarse one: the further the slopes are carried, the less they hold.
RIDGE = 0.002
# In coarse pixels: the standard deviation of the Gaussian that Δ subtracts.
DETAIL_SCALE = 0.7


@dataclass(frozen=True, eq=False)
class DetailTransfer:
    """Per sharp band, in the MSI's units.

    Attributes:
        black: The value of no light.
        knee: How far above it f stops being linear.
        top: How far above it both go on in a straight line. Few coarse pixels are brighter, so a
            curve there would be a guess, and would magnify highlights.
        tone: How many times further than f the knee of g lies.
        slopes: (s, s).
        unexplained: The share of the detail of R·hsi that the slopes leave, beyond noise.
    """

    black: Array
    knee: Array
    top: Array
    tone: float
    slopes: Array
    unexplained: float = 0

    def compress(self, colours: Array) -> Array:
        """f."""
        return self._curve(colours, 1)

    def expand(self, compressed: Array) -> Array:
        """The inverse of f."""
        black, knee, top = self._along(compressed)
        bent = np.minimum(compressed, np.arcsinh(top / knee))
        return np.asarray(black + knee * np.sinh(bent) + (compressed - bent) * np.hypot(knee, top))

    def suggest(self, msi: Array) -> Array:
        """g(msi) · slopes."""
        return mix_channels(self._curve(msi, self.tone), self.tone * self.slopes)

    def _curve(self, image: Array, tone: float) -> Array:
        black, knee, top = self._along(image)
        values, top = (image - black) / (tone * knee), top / (tone * knee)
        bent = np.minimum(values, top)
        return np.asarray(np.arcsinh(bent) + (values - bent) / np.hypot(1, top))

    def _along(self, image: Array) -> Array:
        """The numbers for a whole row of pixels. Broadcasting a few bands is far slower."""
        numbers = np.array([self.black, self.knee, self.top], image.dtype)
        return numbers[:, None].repeat(image.shape[1], axis=1)


def fit_transfer(
    views: Sequence[View], sensors: SensorModel, noise: Array, own_share: float
) -> DetailTransfer:
    """``own_share`` is the part of the finest difference that is d. With none, g·slopes is f."""
    light = shared_rows(views, lambda view: view.hsi @ sensors.weights)
    count, bands = light.shape
    knee = KNEE * np.abs(light).sum(axis=0) / max(count, 1)
    top = np.quantile(np.abs(light), CURVED_SHARE, axis=0) if count else knee
    plain = DetailTransfer(sensors.offset, knee + np.sqrt(np.diag(noise)), top, 1, np.eye(bands))
    if not own_share or count < 4 * bands + 8:
        return plain

    def detail(image_of: Callable[[View], Array]) -> Array:
        return shared_rows(views, lambda view: view.detail(image_of(view), DETAIL_SCALE))

    wanted = detail(lambda view: plain.compress(view.hsi @ sensors.weights + sensors.offset))

    def fitted(tone: float) -> DetailTransfer:
        toned = replace(plain, tone=tone)
        seen = detail(lambda view: toned.suggest(view.colours))
        left = own_share * np.sum(residuals(seen, wanted) ** 2)
        ridge = RIDGE * sensors.blur.ratio**2 * left / (np.sum(seen**2) + 1e-300)
        slopes = regress(seen, wanted, penalty=float(ridge)).slopes
        return replace(toned, slopes=slopes, unexplained=float(left / (np.sum(wanted**2) + 1e-300)))

    return min(map(fitted, TONES), key=lambda each: each.unexplained)
