"""Everything that can be asked of a fusion, apart from its images and its output."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

import numpy as np

from hsisr_cli import values
from hsisr_cli.errors import UsageError
from hsisr_cli.inputs.areas import AreaLike, read_area
from hsisr_cli.io.guards import note_read
from hsisr_cli.migrations import refuse_removed
from hsisr_cli.missions.masks import align_mask
from hsisr_cli.pipeline.opening import Image, as_source
from hsisr_cli.pipeline.pair.arranging import arrange
from hsisr_cli.pipeline.pair.layers import at_own_pixel_sizes, rough_ratio
from hsisr_cli.pipeline.pair.regridded import laid_through
from hsisr_cli.pipeline.sensor_specs import Spec
from hsisr_cli.raster import Source
from hsisr_cli.raster.derived import BandSubset, amended
from hsisr_cli.raster.source import find_bands
from hsisr_cli.sensing.model import SensorModel
from hsisr_cli.sensing.pairing import Pairing
from hsisr_cli.sensing.survey.known import AlignTo
from hsisr_cli.solvers.method import Method, parameter_values, parse_parameters
from hsisr_cli.solvers.registry import DEFAULT_METHOD, find_method, unlabelled, users_code
from hsisr_cli.solvers.subspace.parameters import AdaptiveSteps

if TYPE_CHECKING:
    from hsisr_cli.catalog import Catalog

SMALLEST_TILE = 16

logger = logging.getLogger(__name__)

Align = Literal["auto", "none", "shift", "affine", "field"]

BandChoice: TypeAlias = str | Iterable[int | str]

_NUMBERS = re.compile(r"(\d+)(?:\s*-\s*(\d+))?")
_WAVELENGTHS = re.compile(r"(\d+\.?\d*)\s*(?:nm)?\s*-\s*(\d+\.?\d*)\s*nm", re.IGNORECASE)


@dataclass(frozen=True)
class Recipe:
    """How to solve a problem. The method goes by name, so that any process can find it."""

    method_name: str = DEFAULT_METHOD
    settings: Mapping[str, Any] = field(default_factory=dict)
    seed: values.WholeNumber = 0
    uncertainty: bool = False
    keeps_diverged: bool = False  # where a reference will show how bad it is

    def __post_init__(self) -> None:
        values.convert_fields(self)
        refuse_removed(unlabelled(self.method_name), self.settings)
        self.parse_parameters()
        note_read(*users_code(self.method_name))
        self.method.check_is_installed(self.method_name)
        if self.uncertainty and self.method.solve_with_uncertainty is None:
            raise UsageError(
                f"{self.method_name} gives no uncertainty. Use --method fctn or guided, "
                "or leave out --uncertainty."
            )

    @property
    def method(self) -> Method[Any]:
        return find_method(self.method_name)

    def parse_parameters(self) -> Any:
        return parse_parameters(self.method.parameters, self.settings, self.method_name)

    @property
    def models_disagreement(self) -> bool:
        """Whether the method allows for the errors of a real cube and a real sharp image."""
        parameters = self.parse_parameters()
        return isinstance(parameters, AdaptiveSteps) and parameters.trust

    @property
    def layers(self) -> int:
        """How many cubes it yields: the result, and perhaps its standard error."""
        return 1 + self.uncertainty

    def describe(self) -> dict[str, Any]:
        return {
            "method": self.method_name,
            "reconstruction": self.method.reconstruction,
            "parameters": parameter_values(self.parse_parameters()),
            "seed": self.seed,
        }


@dataclass(frozen=True, eq=False)
class SensorOptions:
    """What the user says about the sensors. The first three beat ``saved``."""

    srf: Spec | None = None
    psf: Spec | None = None
    shift: values.Shift | None = None
    saved: SensorModel | str | PathLike[str] | None = None
    catalog: "Catalog | None" = None

    def __post_init__(self) -> None:
        values.convert_fields(self)


@dataclass(frozen=True, eq=False)
class PairOptions:
    """How the two images are to be aligned and screened, and what the user knows of them."""

    align: Annotated[Align, values.ANY_CASE] = "auto"
    align_to: Annotated[AlignTo, values.ANY_CASE] | None = None
    screen: bool = True
    lr_mask: Image | None = None
    hr_mask: Image | None = None
    lr_bands: BandChoice | None = None
    hr_bands: BandChoice | None = None
    ignore_grids: bool = False
    resolution: values.PositiveNumber | None = None
    area: AreaLike | None = None

    def __post_init__(self) -> None:
        values.convert_fields(self, area=read_area)

    def pair(self, lr: Source, hr: Source) -> Pairing:
        lr, hr = choose_bands(lr, self.lr_bands), choose_bands(hr, self.hr_bands)
        if self.ignore_grids:
            lr, hr = (amended(image, grid=None, swath=None, unread_grid=None) for image in (lr, hr))
        area = None if self.area is None else read_area(self.area)
        hr = at_own_pixel_sizes(hr, rough_ratio(lr, hr), area)
        return arrange(lr, hr, self.resolution, area, search=self.align != "none")

    def masks_on(self, pairing: Pairing) -> tuple[Source | None, Source | None]:
        def laid(mask: Image | None, image: Source, role: str) -> Source | None:
            product = image.metadata.product
            if mask is None and self.screen and product and product.mask:
                logger.info("%s: using the product's own cloud mask.", image.name)
                mask = product.mask
            if mask is None:
                return None
            return laid_through(image, partial(align_mask, as_source(mask, role)))

        return (
            laid(self.lr_mask, pairing.hsi, "lr_mask"),
            laid(self.hr_mask, pairing.msi.source, "hr_mask"),
        )


@dataclass(frozen=True)
class Resources:
    """How much of the scene to fuse, and with what. None leaves the choice to the planner."""

    window: values.Region | None = None
    tile_size: Annotated[values.Integer, values.limits(ge=SMALLEST_TILE)] | None = None
    jobs: values.PositiveInteger | None = None
    max_memory: values.ByteCount | None = None
    scheduler: str | None = None
    output_bands: BandChoice | None = None

    def __post_init__(self) -> None:
        values.convert_fields(self)


@dataclass(frozen=True, eq=False)
class FusionOptions:
    recipe: Recipe = field(default_factory=Recipe)
    sensors: SensorOptions = field(default_factory=SensorOptions)
    pair: PairOptions = field(default_factory=PairOptions)
    resources: Resources = field(default_factory=Resources)


def choose_bands(image: Source, choice: BandChoice | None) -> Source:
    bands = find_chosen(image, choice)
    return image if bands is None else BandSubset(image, bands)


def asks_for_good(choice: BandChoice | None) -> bool:
    """Whether the choice is left to the survey, which finds the bands that hold signal."""
    return isinstance(choice, str) and choice.strip().lower() == "good"


def find_chosen(image: Source, choice: BandChoice | None) -> tuple[int, ...] | None:
    """By numbers from 1, names or wavelengths, such as ``1-7,B8A,2000-2400nm``, in that order.

    None stands for all the bands.
    """
    if choice is None:
        return None
    items = choice.split(",") if isinstance(choice, str) else map(str, choice)
    bands = tuple(dict.fromkeys(band for item in items for band in _find(image, item.strip())))
    if not bands:
        raise UsageError(f"No band of {image.name} was chosen.")
    return None if bands == tuple(range(image.shape[2])) else bands


def _find(image: Source, item: str) -> list[int]:
    count, metadata = image.shape[2], image.metadata
    if numbers := _NUMBERS.fullmatch(item):
        first, last = int(numbers[1]), int(numbers[2] or numbers[1])
        if not 1 <= first <= last <= count:
            raise UsageError(
                f"{image.name} has bands 1 to {count}, so {item} cannot be chosen. For "
                "wavelengths, add the unit: 400-900nm."
            )
        return list(range(first - 1, last))
    if limits := _WAVELENGTHS.fullmatch(item):
        if metadata.wavelengths is None:
            raise UsageError(f"{image.name} has no wavelengths. Choose its bands by number.")
        centres = np.array(metadata.wavelengths)
        inside = np.flatnonzero((centres >= float(limits[1])) & (centres <= float(limits[2])))
        if not len(inside):
            raise UsageError(
                f"{image.name} has no band at {item}: it spans {centres.min():g} to "
                f"{centres.max():g} nm."
            )
        return list(map(int, inside))
    names = metadata.band_names or ()
    if found := find_bands(names, item):
        return found
    known = f", or one of its names ({', '.join(names[:20])})" if names else ""
    raise UsageError(
        f"{image.name} has no band {item!r}. Give numbers (1-7,9), wavelengths (400-900nm){known}."
    )
