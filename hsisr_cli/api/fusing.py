"""`fuse`."""

import os
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import Unpack, overload

from hsisr_cli.api.inputs import open_sharp_images
from hsisr_cli.api.keywords import filled, spelled_out
from hsisr_cli.api.options import FuseKeywords
from hsisr_cli.errors import UsageError
from hsisr_cli.io.encoding import Encoding, dtype_of
from hsisr_cli.io.guards import PathLike, guarding_files
from hsisr_cli.io.source import FileSource
from hsisr_cli.notices import collect_notices
from hsisr_cli.parallel.machine import limit_threads, threads_for
from hsisr_cli.pipeline.destinations import Destination, Fusion, InFiles, InMemory, SavedFusion
from hsisr_cli.pipeline.fuse import fuse_sources
from hsisr_cli.pipeline.joining import join_sharp_images
from hsisr_cli.pipeline.opening import Image, with_wavelengths
from hsisr_cli.pipeline.options import FusionOptions, Recipe, Resources
from hsisr_cli.progress import as_progress
from hsisr_cli.solvers.registry import DEFAULT_METHOD, name_method


@overload
def fuse(
    lr: Image, hr: Image, *more: Image, output: PathLike, **keywords: Unpack[FuseKeywords]
) -> SavedFusion: ...
@overload
def fuse(
    lr: Image, hr: Image, *more: Image, output: None = None, **keywords: Unpack[FuseKeywords]
) -> Fusion: ...
@guarding_files
@spelled_out
def fuse(
    lr: Image,
    hr: Image,
    *more: Image,
    output: PathLike | None = None,
    **keywords: Unpack[FuseKeywords],
) -> Fusion | SavedFusion:
    """Give a coarse hyperspectral image the sharpness of a multispectral one.

    What you do not say about the sensors is taken from the images' records, or else estimated.
    The keywords are the flags of `hsisr fuse`.

    Args:
        lr: The coarse image: a path, a Cube, a DataArray, or a (rows, cols, bands) array with NaN
            for missing values.
        hr: The sharp image, likewise.
        more: Further sharp images, in any order. A keyword that describes a sharp image then takes
            a list, with a value or None for each.
        output: A file to stream the result to. The result then need not fit in memory.

    Keyword Args:
        keywords: One for each flag of the command.

    Returns:
        A Fusion, or with `output` a SavedFusion.

    Examples:
        >>> hsisr.fuse("lr.tif", "hr.tif", method="glp").shape
        (144, 144, 200)
    """
    strict = keywords.get("strict", False)
    method = name_method(keywords.get("method", DEFAULT_METHOD))
    parameters = dict(keywords.get("parameters") or {})
    recipe = Recipe(method, parameters, keywords.get("seed", 0), bool(keywords.get("uncertainty")))
    resources = filled(Resources, keywords)
    dtype = keywords.get("dtype", "float32")
    encoding = Encoding(dtype, keywords.get("compress"), keywords.get("cog", False))
    _destination(output, encoding, keywords).check()
    reporter = None
    if (report := keywords.get("report")) is not None:
        from hsisr_cli.api.reporting import Reporter

        reporter = Reporter(report, strict)
    with (
        limit_threads(threads_for(resources.jobs)),
        collect_notices(strict=strict) as notices,
        closing(reporter) if reporter else nullcontext(),
    ):
        hsi, sharp = open_sharp_images(lr, (hr, *more), keywords)
        # Only now is the type known that the image stores.
        stored = hsi.dtype if isinstance(hsi, FileSource) else dtype_of(lr)
        destination = _destination(output, replace(encoding, input_dtype=stored), keywords)
        destination.check()
        hsi = with_wavelengths(hsi, keywords.get("wavelengths"))
        msi, pair, sensors = join_sharp_images(hsi, sharp)
        options = FusionOptions(recipe, sensors, pair, resources)
        progress = as_progress(keywords.get("progress"))
        result = fuse_sources(hsi, msi, options, destination, progress, reporter)
        verdict = reporter.write(notices) if reporter else None
    return replace(result, notices=tuple(notices), verdict=verdict)


def _destination(
    output: PathLike | None, encoding: Encoding, keywords: FuseKeywords
) -> Destination[Fusion | SavedFusion]:
    uncertainty, quality = keywords.get("uncertainty"), keywords.get("quality")
    sensors, report = keywords.get("save_sensors"), keywords.get("report")
    overwrite, resume = keywords.get("overwrite", False), keywords.get("resume", False)
    errors = uncertainty if isinstance(uncertainty, str | os.PathLike) else None
    if output is None:
        if errors or quality or resume:
            raise UsageError(
                "A file for uncertainty= or quality=, and resume=, need output= too. In memory, "
                "the result has both as attributes."
            )
        if encoding.dtype != "float32" or encoding.compression or encoding.cog:
            raise UsageError("dtype=, compress= and cog= describe a file, so give output= too.")
        return InMemory(sensors, report, overwrite)
    if uncertainty and not errors:
        raise UsageError("With output=, give uncertainty= the file for the standard errors.")
    return InFiles(output, errors, quality, sensors, report, overwrite, resume, encoding)
