"""What a comparison with a reference gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from hsisr_cli.raster import Array
from hsisr_cli.values import PositiveNumber, convert

Peak = Literal["band", "global"] | float


def as_peak(value: Any) -> Peak:
    """Convert "band", "global" or a positive number, and raise ValueError for anything else."""
    if (word := str(value).strip().lower()) in ("band", "global"):
        return "band" if word == "band" else "global"
    try:
        return float(convert(value, PositiveNumber))
    except ValueError:
        raise ValueError("band, global or a number above zero") from None


def describe_peak(peak: Peak) -> str:
    """What the peak is, in words."""
    if isinstance(peak, str):
        return "each band's maximum" if peak == "band" else "the global maximum"
    return f"{peak:g}"


@dataclass(frozen=True, eq=False)
class BandScores:
    """One value for each of the reference's bands; NaN for those that were left out."""

    psnr: Array
    rmse: Array
    ssim: Array
    wavelengths: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Coverage:
    """What was compared, and what was not. Bands are 0-based indices.

    Attributes:
        pixels: How many were compared.
        missing_pixels: Left out, because the reference lacks them.
        unfilled_pixels: Left out, because only the fused image lacks them.
        zero_reference_pixels: Left out of SAM alone, since they have no direction.
        zero_fused_pixels: Zero in the fused image alone. SAM counts them as 90°.
        dead_bands: Left out, because in the reference they are marked bad, missing or zero.
        unfilled_bands: Left out, because only the fused image lacks them.
    """

    pixels: int
    missing_pixels: int
    unfilled_pixels: int
    zero_reference_pixels: int
    zero_fused_pixels: int
    dead_bands: tuple[int, ...]
    unfilled_bands: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Scores:
    """A fused image's scores against a reference. None means that the images do not define it.

    Attributes:
        psnr: In decibels: the mean over bands, infinite if a band is reproduced exactly.
        sam: In degrees.
        ergas: None without a ratio.
        rmse: In the reference's units.
        peak: What PSNR and SSIM took as the peak: each reference ``band``'s maximum, the
            ``global`` maximum, or a number.
        notes: What a reader of these scores should know, in sentences.
        cube_psnr: From one mean squared error, and the highest of the peaks.
        uiqi: With `cc` and `scc`, None unless `metrics=` asked for one of them.
        values: Every metric, by its key.
        read_as: The scale, axes and variable that were stated for the fused image.
    """

    psnr: float
    sam: float | None
    ergas: float | None
    q2n: float | None
    rmse: float
    ssim: float | None
    peak: Peak
    ratio: float | None
    per_band: BandScores
    coverage: Coverage
    notes: tuple[str, ...] = ()
    cube_psnr: float | None = None
    uiqi: float | None = None
    cc: float | None = None
    scc: float | None = None
    values: Mapping[str, float | None] = field(default_factory=dict, repr=False)
    read_as: Mapping[str, str] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, values: Mapping[str, Any], **details: Any) -> "Scores":
        """From every metric by its key. Those that have a field of their own fill it too."""
        named = {each.name: values[each.name] for each in fields(cls) if each.name in values}
        return cls(**named, **details, values=values)
