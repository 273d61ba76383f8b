"""The pair that every method gets, simulated or given, and the reference that it is scored on."""

import math
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hsisr_cli.benchmarking.plan import Plan
from hsisr_cli.benchmarking.results import Comparison, Scene, array_checksum
from hsisr_cli.catalog import Catalog
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.inputs.collections import SCENE
from hsisr_cli.notices import collect_notices, warn
from hsisr_cli.pipeline.evaluation.scoring import locate_on
from hsisr_cli.pipeline.options import PairOptions, SensorOptions, find_chosen
from hsisr_cli.pipeline.pair.pairing import whole_ratio
from hsisr_cli.pipeline.pair.regridded import at_resolution
from hsisr_cli.pipeline.sensor_specs import resolve_blur, resolve_response
from hsisr_cli.pipeline.simulate import SimulationProtocol, plan_simulation
from hsisr_cli.pipeline.surveying import gather_known_sensors, survey_pair
from hsisr_cli.raster import Array, Cube, Cutout, PixelWindow, Source
from hsisr_cli.raster.derived import BandSubset, amended, in_band_order_of
from hsisr_cli.sensing.pairing import Pairing
from hsisr_cli.sensing.survey.sampling import spread_windows
from hsisr_cli.wording import describe_shape, describe_value

SENSOR_KEYS = ("srf", "psf", "shift")
"""The keys of a protocol that can describe a given pair too."""
# The pair in memory shows the effect of these options, so no method applies them again.
_ALREADY_APPLIED: dict[str, Any] = dict.fromkeys(("lr_bands", "hr_bands", "resolution", "area"))
# With no reference, a result holds at most so many values, unless the test at a coarser scale
# needs more coarse pixels. Its side is then limited in fine pixels.
_MOST_VALUES, _COARSE_SIDE, _LONGEST_SIDE = 2**26, 24, 1024
_OTHER_WINDOWS = 8


@dataclass(frozen=True)
class _Cut:
    """The part of a given pair that is used: a window of the sharp image, and coarse bands."""

    whole: tuple[int, int, int]
    window: PixelWindow
    bands: tuple[int, ...] | None


@dataclass(frozen=True, eq=False)
class Inputs:
    """One pair in memory, with its reference if it has one.

    Attributes:
        protocol: How the pair came about, for the tables.
        sensors: With ``options``, what a method of ours is told besides the images' own records.
    """

    lr: Cube
    hr: Cube
    reference: Cube | None
    ratio: int
    protocol: dict[str, Any]
    options: PairOptions
    sensors: SensorOptions = field(default_factory=SensorOptions)
    cut: _Cut | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of a result."""
        return *self.hr.shape[:2], self.lr.shape[2]

    @cached_property
    def checksums(self) -> dict[str, str]:
        images = {"lr": self.lr, "hr": self.hr, "reference": self.reference}
        return {name: array_checksum(image.data) for name, image in images.items() if image}

    @cached_property
    def fingerprint(self) -> list[Any]:
        """All about the pair that can change a result, as JSON values."""
        told = [*vars(self.sensors).values(), *vars(self.options).values()]
        known = [(i.metadata.record, i.metadata.wavelengths) for i in (self.lr, self.hr)]
        grids = [repr(image.metadata.grid) for image in (self.lr, self.hr)]
        return [self.checksums, known, grids, [_digest(value) for value in told]]

    @property
    def enlarged(self) -> Cube:
        """The coarse image on the sharp one's pixels, to stand in for a missing reference."""
        rows, cols = (
            np.arange(fine) * coarse // fine
            for fine, coarse in zip(self.hr.shape[:2], self.lr.shape, strict=False)
        )
        return Cube(self.lr.data[np.ix_(rows, cols)], name=self.lr.name)

    def facts(self, wanted: Collection[str], scene: str) -> dict[str, Any]:
        """What a function or a command asks for, of `signatures.FACTS`."""
        centres = self.lr.metadata.wavelengths
        facts = {"ratio": self.ratio, "scene": scene, "wavelengths": centres and np.array(centres)}
        if {"response", "kernel"} & {*wanted}:
            facts["response"], facts["kernel"] = self._response_and_kernel
        return {name: facts[name] for name in wanted}

    def fitted(self, image: Source, role: str) -> Source:
        """A reference or a result on the pixels and bands that are used. It may hold more."""
        cut = self.cut or _Cut(self.shape, PixelWindow.around(self.hr), None)
        image = in_band_order_of(image, self.lr)
        found, window = image.shape, locate_on(image, self.hr)
        if cut.bands and found[2] == cut.whole[2] != self.shape[2]:
            image = BandSubset(image, cut.bands)
        if window is None and found[:2] == cut.whole[:2]:
            window = cut.window
        image = Cutout(image, window) if window else image
        if image.shape != self.shape:
            is_permuted = sorted(found) == sorted(self.shape)
            remedy = f" State the order of its axes with --{role}-axes." if is_permuted else ""
            raise HsisrError(
                f"{image.name} is {describe_shape(found)} (rows, cols, bands), but the {role} of "
                f"this pair must be {describe_shape(self.shape)}.{remedy}"
            )
        return image

    @cached_property
    def _response_and_kernel(self) -> tuple[Array, Array]:
        """As they are recorded or stated, or else estimated as for our own methods."""
        with collect_notices(silently=True):
            pairing = self.options.pair(self.lr, self.hr)
            known = gather_known_sensors(pairing, self.sensors, self.options.align)
            response = known.response
            blur = known.blur.shifted(known.shift.shift) if known.blur and known.shift else None
            if response is None or blur is None:
                found = survey_pair(pairing, self.sensors, self.options).sensors
                response = found.weights.T if response is None else response
                blur = blur or found.blur
        return response, blur.weights


def make_inputs(comparison: Comparison, seed: int, plan: Plan) -> Inputs:
    scene, dataset = comparison.scene, comparison.scene.dataset
    if comparison.requested and scene.images.reference:
        protocol = replace(comparison.requested, seed=seed)
        return _simulated(scene.images.reference, protocol, plan)
    listed = {"srf": dataset.srf, "psf": dataset.psf} if dataset and not plan.blind else {}
    stated = {key: value for key, value in listed.items() if value}
    stated |= plan.simulation_arguments(comparison.condition)
    return _given(scene, stated, plan)


def _simulated(scene: Source, protocol: SimulationProtocol, plan: Plan) -> Inputs:
    """Simulate a pair. With no faults and known sensors, it reaches the methods unscreened."""
    lr, hr, reference = (image.load() for image in plan_simulation(scene, protocol, plan.catalog))
    record = reference.metadata.record
    described = {
        "ratio": record["ratio"],
        "srf": protocol.srf or f"default ({hr.shape[2]} bands)",
        "psf": record["blur"]["name"],
        **{key: np.inf if record[key] is None else record[key] for key in ("snr_hsi", "snr_msi")},
        "shift": record["shift"],
        **({"noise": "band"} if protocol.noise == "band" else {}),
        **record.get("faults", {}),
    }
    options = PairOptions(screen=plan.blind or "faults" in record)
    lr, hr = (_for_methods(image, None, blind=plan.blind) for image in (lr, hr))
    return Inputs(lr, hr, reference, record["ratio"], described, options)


def _given(scene: Scene, stated: Mapping[str, Any], plan: Plan) -> Inputs:
    """The user's own images, cut to their common area but never resampled."""
    lr, hr, reference = scene.images
    assert lr
    assert hr
    blind = plan.blind
    screen = blind or reference is None or "faults" in lr.metadata.record
    options = replace(PairOptions(screen=screen), **_for_scene(plan.preparing, scene))
    # A triple whose sizes fit is taken to lie as it is, so no search may turn or cut it.
    is_in_place = reference is not None and whole_ratio(lr, hr)
    pairing = (replace(options, align="none") if is_in_place else options).pair(lr, hr)
    if stated.get("ratio", pairing.ratio) != pairing.ratio:
        raise UsageError(f"The pair of {scene.name} has a ratio of {pairing.ratio}: omit --ratio.")
    part = pairing.common if reference else _part_to_judge(pairing, options)
    windows = _common_windows(pairing, part)
    is_whole = part == pairing.common
    where = {} if is_whole else {"window": describe_value((*windows[1][:2], *windows[1].shape))}
    images = pairing.hsi, pairing.msi.source
    coarse, sharp = (_for_methods(*part, blind=blind) for part in zip(images, windows, strict=True))
    lr_mask, hr_mask = (
        mask and Cube(np.nan_to_num(Cutout(mask, window).read()), name=mask.name)
        for mask, window in zip(options.masks_on(pairing), windows, strict=True)
    )
    sensors = {key: stated[key] for key in SENSOR_KEYS if key in stated}
    inputs = Inputs(
        coarse,
        sharp,
        None,
        pairing.ratio,
        {"ratio": pairing.ratio, "inputs": "given", **sensors, **where},
        replace(options, **_ALREADY_APPLIED, lr_mask=lr_mask, hr_mask=hr_mask),
        _resolved({"srf": plan.response} | sensors, pairing, plan.catalog),
        _Cut((*images[1].shape[:2], lr.shape[2]), windows[1], find_chosen(lr, options.lr_bands)),
    )
    if reference is None:
        return inputs
    if options.resolution and reference.shape[:2] == hr.shape[:2]:
        reference = at_resolution(amended(reference, grid=hr.metadata.grid), options.resolution)
    truth = inputs.fitted(reference, "reference")
    wanted = pairing.is_wanted(windows[1].relative_to(pairing.msi.window))
    values = truth.read() if wanted.all() else np.where(wanted[..., None], truth.read(), np.nan)
    return replace(inputs, reference=Cube(values, truth.metadata, reference.name))


def _for_scene(preparing: Mapping[str, Any], scene: Scene) -> dict[str, Any]:
    """A mask's path may hold {scene}."""
    return {
        key: os.fspath(value).replace(SCENE, scene.key)
        if key.endswith("_mask") and isinstance(value, str | os.PathLike)
        else value
        for key, value in preparing.items()
    }


def _part_to_judge(pairing: Pairing, options: PairOptions) -> PixelWindow:
    """All of a small pair. Of a large one, the most usable of some windows, the middle first."""
    common, ratio, bands = pairing.common, pairing.ratio, pairing.hsi.shape[2]
    side = max(math.isqrt(_MOST_VALUES // bands), min(_COARSE_SIDE * ratio, _LONGEST_SIDE))
    if common.pixels <= side**2:
        return common
    first, *others = spread_windows(common, side)
    rows, cols = np.subtract(common.shape, first.shape) // 2
    images, masks = (pairing.hsi, pairing.msi.source), options.masks_on(pairing)

    def usable(part: PixelWindow) -> float:
        share = float(pairing.is_wanted(part).mean())
        for image, mask, window in zip(images, masks, _common_windows(pairing, part), strict=True):
            present = np.isfinite(Cutout(image, window).read()).any(axis=2)
            if mask:
                present &= ~np.nan_to_num(Cutout(mask, window).read()).any(axis=2)
            share *= present.mean()
        return round(share, 1)

    part = max([first.moved(int(rows), int(cols)), first, *others[:_OTHER_WINDOWS]], key=usable)
    warn(
        "part-of-the-pair",
        f"The pair is large, so the methods are run on {describe_shape(part.shape)} of its pixels. "
        "Choose the ground with --area. `hsisr fuse` gives the whole result.",
        is_doubt=False,
    )
    return part


def _common_windows(pairing: Pairing, common: PixelWindow) -> tuple[PixelWindow, PixelWindow]:
    """Of each image. Where the grids allow it, one is exactly the ratio times the other."""
    corner, ratio = pairing.msi.window[:2], pairing.ratio
    if pairing.first_block is None:
        under = PixelWindow.bounding(pairing.placement.to_coarse(common.corners))
        return under.intersection(PixelWindow.around(pairing.hsi)), common.moved(*corner)
    top, left = (-(-edge // ratio) for edge in common[:2])
    blocks = PixelWindow(top, left, common.bottom // ratio, common.right // ratio)
    return blocks.moved(*pairing.first_block), blocks.refined(ratio).moved(*corner)


def _for_methods(image: Source, window: PixelWindow | None, *, blind: bool) -> Cube:
    """The window in memory, with no link to a file, and with no record if ``blind``."""
    part, product = Cutout(image, window) if window else image, image.metadata.product
    known = replace(part.metadata, product=product and replace(product, mask=None))
    return Cube(part.read(), replace(known, record={}) if blind else known, image.name)


def _resolved(stated: Mapping[str, Any], pairing: Pairing, catalog: Catalog) -> SensorOptions:
    """The stated sensors as arrays, so that errors show early and no worker needs the files."""
    srf, psf = stated.get("srf"), stated.get("psf")
    response = resolve_response(srf, pairing.hsi, pairing.msi, catalog)
    blur = resolve_blur(psf, pairing.ratio)
    return SensorOptions(
        srf if response is None else response, blur.kernel if blur else psf, stated.get("shift")
    )


def _digest(value: Any) -> str:
    is_array = isinstance(value, np.ndarray | Cube)
    return array_checksum(np.asarray(value)) if is_array else str(value)
