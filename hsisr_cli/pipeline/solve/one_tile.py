"""Solving one tile. This is all that a worker does, and it touches no file."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import Notice, collect_notices
from hsisr_cli.pipeline.options import Recipe
from hsisr_cli.pipeline.solve.missed import Missed, measure_missed
from hsisr_cli.pipeline.surveying import check_related
from hsisr_cli.progress import Progress, no_progress
from hsisr_cli.raster import Array, Indices, Mask, PixelWindow
from hsisr_cli.raster.scanning import extremes
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fill_gaps, seen_by_both, valid_pixels
from hsisr_cli.sensing.prepare.excerpts import Excerpt
from hsisr_cli.sensing.prepare.preparing import Preparation, Prepared, prepare
from hsisr_cli.sensing.resampling import cubic_matrix, extreme_nearby, smooth, spline_matrix
from hsisr_cli.sensing.scene import SceneStatistics
from hsisr_cli.solvers.misfit import Misfit, measure_misfit
from hsisr_cli.solvers.problem import Problem, pose_problem
from hsisr_cli.solvers.registry import BUILT_IN_METHODS, is_built_in
from hsisr_cli.solvers.signatures import failure

# In coarse pixels: the standard deviation of the fade around a fault.
_FADE = 0.25
_VALUES_AT_ONCE = 2**19


@dataclass(frozen=True, eq=False)
class TileTask:
    """Fuse the excerpt's target, and return the window ``kept`` of the result.

    With ``checked_bands``, what the result fails to reproduce in those is mapped too.
    """

    excerpt: Excerpt
    preparation: Preparation
    scene: SceneStatistics
    recipe: Recipe
    kept: PixelWindow
    checked_bands: Mask | None = None


@dataclass(frozen=True, eq=False)
class SolvedTile:
    """What comes back from a worker.

    Attributes:
        values: float32 in the HSI's units: the used bands, then perhaps their standard errors.
        quality: (rows, cols, 2): the sharp image's share in per cent, and why it was not used.
        notices: What the solver warned of.
    """

    values: Array
    quality: NDArray[np.uint8]
    misfit: Misfit
    notices: tuple[Notice, ...] = ()
    missed: Missed | None = None


def solve_tile(task: TileTask) -> SolvedTile:
    """Solve one tile of many, holding back the solver's messages."""
    with collect_notices(silently=True) as notices:
        solved = solve_watched(task, no_progress)
    return replace(solved, notices=tuple(notices))


def solve_watched(task: TileTask, progress: Progress) -> SolvedTile:
    """Solve the only tile, reporting each step with estimates in the form of the result."""
    scene, preparation = task.scene, task.preparation
    if task.recipe.method.uses_msi:
        check_related(preparation)
    if not task.recipe.models_disagreement:
        preparation = replace(preparation, cleaning=preparation.cleaning.as_geocoded())
    prepared = prepare(task.excerpt, preparation, scene)
    share = sharp_share(prepared, scene.sensors.blur.ratio)
    if not valid_pixels(prepared.pair.hsi).any():
        share[:] = 0
    finish = partial(_finish, task, prepared, share)

    def report(done: int, total: int, estimate: Callable[[], Array] | None = None) -> None:
        progress(done, total, estimate and (lambda: finish([estimate().copy()])))

    misfit, missed, cubes = Misfit(), None, _unguided(task, share.shape)
    if share[task.kept.slices].any():
        problem = replace(
            pose_problem(prepared.pair, scene, task.recipe.seed),
            nonnegative=prepared.nonnegative,
            darkest=prepared.darkest / scene.scale,
        )
        cubes = call_method(task.recipe, problem, report)
        if task.recipe.method.uses_msi:
            misfit = measure_misfit(_judged(problem), cubes[0])
        # A user's own method may be a poor fit on purpose.
        if (
            misfit.is_broken
            and is_built_in(task.recipe.method_name)
            and not task.recipe.keeps_diverged
        ):
            raise HsisrError(f"{task.recipe.method_name} gave no usable result. {misfit.warning}")
        if task.checked_bands is not None:
            missed = measure_missed(problem, cubes[0], share > 0.99, task.kept, task.checked_bands)
    quality = np.dstack([np.round(100 * share).astype(np.uint8), prepared.reasons])[
        task.kept.slices
    ]
    return SolvedTile(finish(cubes), quality, misfit, missed=missed)


def _unguided(task: TileTask, shape: tuple[int, ...]) -> list[Array]:
    """What is known of a pixel with no solver: the scene's mean spectrum, and its spread."""
    model, noise = task.scene.spectra, task.scene.sensors.hsi_noise / task.scene.scale
    layers = [model.mean * noise, np.sqrt(model.directions**2 @ model.variances) * noise]
    return [np.broadcast_to(x, (*shape, len(x))) for x in layers[: task.recipe.layers]]


def _judged(problem: Problem) -> Problem:
    """The result is nodata where either image is, so it owes the other nothing there."""
    under_hsi = problem.hsi_valid.repeat(problem.ratio, axis=0).repeat(problem.ratio, axis=1)
    hsi_valid = seen_by_both(problem.hsi_valid, problem.msi_valid, problem.blur)
    return replace(problem, hsi_valid=hsi_valid, msi_valid=problem.msi_valid & under_hsi)


def call_method(recipe: Recipe, problem: Problem, progress: Progress) -> list[Array]:
    """The result, and perhaps its standard error. A method's mistakes become clear errors."""
    return [
        _checked(cube, problem, recipe.method_name) for cube in _call(recipe, problem, progress)
    ]


def _call(recipe: Recipe, problem: Problem, progress: Progress) -> tuple[Array, ...]:
    method, parameters = recipe.method, recipe.parse_parameters()
    try:
        if recipe.uncertainty and method.solve_with_uncertainty:
            return method.solve_with_uncertainty(problem, parameters, progress)
        return (method.solve(problem, parameters, progress),)
    except (HsisrError, MemoryError):
        raise
    except Exception as error:
        if recipe.method_name in BUILT_IN_METHODS:
            raise
        raise failure(recipe.method_name, error) from error


def _checked(returned: Any, problem: Problem, method: str) -> Array:
    cube = np.asarray(returned)
    if cube.shape != problem.shape or cube.dtype.kind not in "fiu":
        found = f"{cube.dtype} of shape {cube.shape}" if cube.ndim else type(returned).__name__
        raise HsisrError(
            f"The method {method} returned {found}, but a result is an array of real numbers "
            f"with the shape (rows, cols, bands) = {problem.shape}."
        )
    if not np.isfinite(extremes(cube)).all():
        raise HsisrError(
            f"The method {method} returned values that are not finite (NaN or Inf), so its fit "
            "has broken down. Try other parameters or another method."
        )
    return cube if cube.dtype.kind == "f" else cube.astype(np.float64)


def _finish(task: TileTask, prepared: Prepared, share: Array, cubes: list[Array]) -> Array:
    kept, bands = task.kept.slices, cubes[0].shape[2]
    # A user's method may return an array that it keeps, but ours can be changed in place.
    is_ours = task.recipe.method_name in BUILT_IN_METHODS and cubes[0].flags.writeable
    if is_ours and len(cubes) == 1 and cubes[0].dtype == np.float32:
        values = cubes[0][kept][:, :, None]
    else:
        values = np.empty((*task.kept.shape, len(cubes), bands), np.float32)
    for layer, cube in enumerate(cubes):
        np.multiply(cube[kept], task.scene.scale, out=values[:, :, layer])
    valid = prepared.valid[kept]
    faded = np.zeros(share.shape, bool)
    faded[kept] = valid & (share[kept] < 1)
    for (rows, cols), plain in enlarge(prepared.coarse, task.scene.sensors.blur, faded):
        weight, here = share[rows, cols, None], (rows - task.kept.top, cols - task.kept.left)
        solved = values[*here, 0]
        values[*here, 0] = weight * solved + (1 - weight) * plain
        if len(cubes) > 1:
            values[*here, 1] = np.hypot(values[*here, 1], (1 - weight) * (solved - plain))
    values[~valid] = np.nan
    if (gaps := prepared.band_gaps) is not None:
        under = (np.arange(each.start, each.stop) // task.scene.sensors.blur.ratio for each in kept)
        np.copyto(values, np.nan, where=gaps[np.ix_(*under)][:, :, None])
    return values.reshape(*task.kept.shape, -1)


def sharp_share(prepared: Prepared, ratio: int) -> Array:
    """(rows, cols): how far each pixel is the method's result, from 0 to 1."""
    unguided = prepared.valid & (prepared.reasons > 0)
    share = np.asarray(prepared.valid & ~unguided, np.float32)
    if unguided.any():
        share *= np.clip(1 - 2 * smooth(unguided.astype(np.float32), _FADE * ratio), 0, 1)
    return share


def enlarge(coarse: Array, blur: Blur, wanted: Mask) -> Iterator[tuple[tuple[Indices, ...], Array]]:
    """The ``wanted`` fine pixels, some at a time, and their spectra.

    It is cubic interpolation that stays within the range of its neighbours, so that nothing rings.
    """
    if not wanted.any():
        return
    coarse, (rows, cols, bands) = fill_gaps(coarse).astype(np.float32), coarse.shape
    bounds = (extreme_nearby(coarse, extreme) for extreme in (np.minimum, np.maximum))
    spectra, low, high = (image.reshape(-1, bands) for image in (coarse, *bounds))
    down, across = blur.fine_positions(coarse.shape)
    for some in np.array_split(np.argwhere(wanted), 1 + wanted.sum() * bands // _VALUES_AT_ONCE):
        points = np.column_stack([down[some[:, 0]], across[some[:, 1]]])
        cubic = cubic_matrix(points, rows, cols).astype(np.float32)
        linear = spline_matrix(points, 1, rows, cols).astype(np.float32)
        yield tuple(some.T), np.clip(cubic @ spectra, linear @ low, linear @ high)
