"""Everything that can be asked of a fusion, apart from its images and its output."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from hsisr_cli.errors import UsageError
from hsisr_cli.pipeline.images import Image, as_source
from hsisr_cli.pipeline.pair.choosing import BandChoice, choose_bands
from hsisr_cli.pipeline.pair.masks import lay_mask
from hsisr_cli.pipeline.pair.pairing import Pairing, pair_images
from hsisr_cli.pipeline.sensors.specs import Spec
from hsisr_cli.raster import Source
from hsisr_cli.sensing.model import SensorModel
from hsisr_cli.solvers.method import Method
from hsisr_cli.solvers.parameters import parameter_values, parse_parameters
from hsisr_cli.solvers.registry import DEFAULT_METHOD, find_method

if TYPE_CHECKING:
    from hsisr_cli.catalog import Catalog

SMALLEST_TILE = 16

Align = Literal["auto", "none", "shift", "affine", "field"]
AlignTo = Literal["hr", "lr"]


@dataclass(frozen=True)
class Recipe:
    """How to solve a problem. The method goes by name, so that any process can find it."""

    method_name: str = DEFAULT_METHOD
    settings: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    uncertainty: bool = False

    def __post_init__(self) -> None:
        _check_whole("seed", self.seed, 0)
        self.parse_parameters()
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
    shift: tuple[float, float] | None = None
    saved: SensorModel | str | PathLike[str] | None = None
    catalog: "Catalog | None" = None

    def __post_init__(self) -> None:
        if self.shift is not None and not (
            np.shape(self.shift) == (2,) and np.isfinite(self.shift).all()
        ):
            raise UsageError(f"The shift {self.shift!r} is not two numbers: give (rows, cols).")


@dataclass(frozen=True, eq=False)
class PairOptions:
    """How the two images are to be aligned and screened, and what the user knows of them."""

    align: Align = "auto"
    align_to: AlignTo | None = None
    screen: bool = True
    lr_mask: Image | None = None
    hr_mask: Image | None = None
    lr_bands: BandChoice | None = None
    hr_bands: BandChoice | None = None

    def __post_init__(self) -> None:
        for name, kind in (("align", Align), ("align_to", AlignTo)):
            if getattr(self, name) not in (None, *get_args(kind)):
                choices = ", ".join(get_args(kind))
                raise UsageError(f"{name} is {getattr(self, name)!r}: give one of {choices}.")

    def pair(self, lr: Source, hr: Source) -> Pairing:
        lr, hr = choose_bands(lr, self.lr_bands), choose_bands(hr, self.hr_bands)
        return pair_images(lr, hr, search=self.align != "none")

    def masks_on(self, pairing: Pairing) -> tuple[Source | None, Source | None]:
        def laid(mask: Image | None, image: Source, role: str) -> Source | None:
            return None if mask is None else lay_mask(as_source(mask, role), image)

        return (
            laid(self.lr_mask, pairing.hsi, "lr_mask"),
            laid(self.hr_mask, pairing.msi.source, "hr_mask"),
        )


@dataclass(frozen=True)
class Resources:
    """How much of the scene to fuse, and with what. None leaves the choice to the planner."""

    window: tuple[int, int, int, int] | None = None
    tile_size: int | None = None
    jobs: int | None = None
    max_memory: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        for name, least in (("tile_size", SMALLEST_TILE), ("jobs", 1), ("max_memory", 1)):
            if getattr(self, name) is not None:
                _check_whole(name.replace("_", " "), getattr(self, name), least)
        if self.window is None:
            return
        if len(self.window) != 4:
            raise UsageError(f"The window {self.window!r} is not (row, col, rows, cols).")
        for name, value in zip(("row", "column", "height", "width"), self.window, strict=True):
            _check_whole(f"window's {name}", value, 0 if name in ("row", "column") else 1)


def _check_whole(name: str, value: Any, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise UsageError(f"The {name} is {value!r}: give a whole number of at least {least}.")
