"""What stands for several scenes: a pattern with {scene}, a folder, or a file of four axes.

A scene is a reference, a pair, or all three. A file may hold them under the field's usual keys.
"""

import glob
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.inputs.mosaic import is_mosaic
from hsisr_cli.inputs.reading import finish, open_cube, open_pair
from hsisr_cli.io.formats.arrays import as_simulated, is_stack, stored_arrays, with_band_lists
from hsisr_cli.io.formats.band_files import IMAGE_SUFFIXES, natural_order
from hsisr_cli.io.guards import PathLike
from hsisr_cli.io.paths import identify, is_zarr
from hsisr_cli.io.source import (
    NO_OPTIONS,
    FileSource,
    ReadOptions,
    StoredArray,
    array_image,
    parse_axes,
)
from hsisr_cli.notices import collect_notices, warn
from hsisr_cli.raster import Metadata, Source
from hsisr_cli.wording import count_of, describe_shape

SCENE = "{scene}"
ALONE = ""
"""The name of a scene that is in no collection."""

# In lower case, and in the order of preference. `ms` is the coarse image beside `pan`, as in
# PanCollection, and the sharp one beside `hs`. The enlarged `lms` and `I_MS` are not needed.
_KEYS = {
    "lr": ("lr", "i_ms_lr", "lrhsi", "lr_hsi", "hsi", "hs", "ms"),
    "hr": ("hr", "pan", "i_pan", "hrmsi", "hr_msi", "rgb", "msi", "ms"),
    "reference": ("reference", "gt", "i_gt", "hrhsi", "hr_hsi", "ref"),
}
# The layouts that are in use, commonest first.
_LAYOUTS = ("nchw", "nhwc", "hwcn", "hwc", "chw")
_PICTURES = (".png", ".jpg", ".jpeg")
_SCENE_SUFFIXES = (*IMAGE_SUFFIXES, ".mat", ".h5", ".hdf5", ".he5", ".nc", ".npz", ".vrt")


class SceneImages(NamedTuple):
    """A reference to simulate a pair from, or a pair that is given, with or without one."""

    lr: Source | None = None
    hr: Source | None = None
    reference: Source | None = None


Scenes = dict[str, Callable[[], SceneImages]]
"""What opens each scene, by its name."""


_Layer = tuple[StoredArray, int]
"""One scene of a stack, by its index. The stack's layout is yet to be settled."""


def split_key(spec: PathLike) -> tuple[str, str | None]:
    """``file.mat:key`` as its two parts, whether or not the file exists."""
    text = os.fspath(spec)
    found = re.fullmatch(r"(.*\.\w+):([^\\:]+)", text)
    return (text, None) if not found or Path(text).exists() else (found[1], found[2])


def is_pattern(spec: object) -> bool:
    """Whether it is a path with {scene} in it."""
    return isinstance(spec, str | os.PathLike) and SCENE in os.fspath(spec)


def scenes_of(spec: PathLike, options: ReadOptions = NO_OPTIONS) -> Scenes:
    """The scenes of one path or pattern. A lone cube is a reference, and is called `ALONE`."""
    if (files := _files(spec)) is None or _is_one_image(spec, options, of_tiles=False):
        return _scenes_in_file(os.fspath(spec), options)
    if not is_pattern(spec) and {"lr", "hr"} <= files.keys():
        # The folder that `simulate` writes.
        return matched_scenes({role: files[role] for role in _KEYS if role in files}, {})
    scenes: Scenes = {}
    for name, file in files.items():
        inner = scenes_of(file, options)
        scenes |= {f"{name}-{part}" if part else name: found for part, found in inner.items()}
    return scenes


def matched_scenes(specs: Mapping[str, PathLike], options: Mapping[str, ReadOptions]) -> Scenes:
    """The scenes of a path or pattern for each of "lr", "hr" and perhaps "reference"."""
    reading = {role: options.get(role, NO_OPTIONS) for role in specs}
    members = {role: _members(spec, role, reading[role]) for role, spec in specs.items()}
    if any(found.keys() != members["lr"].keys() for found in members.values()):
        # A folder whose files have no partners of their names may be one image, as tiles or bands.
        for role, spec in specs.items():
            if _is_one_image(spec, reading[role], of_tiles=True):
                members[role] = {ALONE: os.fspath(spec)}
    names = {name: role for role, found in members.items() for name in found}
    for role, found in members.items():
        if missing := [name for name in names if name not in found]:
            other = specs[names[missing[0]]]
            if ALONE in names:
                raise UsageError(
                    f"Of {specs[role]} and {other}, one is a single image and the other a "
                    f"collection. Give {SCENE} in both, or in neither."
                )
            raise HsisrError(
                f"{other} has the scene {missing[0]}, but {specs[role]} does not. Every scene "
                "needs all its images."
            )
    return {
        name: partial(_open_members, {role: members[role][name] for role in specs}, reading)
        for name in names
    }


def stack_in(spec: PathLike, role: str | None = None, key: str | None = None) -> StoredArray | None:
    """The array of four axes that the path names, by its key, its role or being the only one."""
    file, named = split_key(spec)
    arrays = stored_arrays(Path(file).expanduser())
    stacks = {k: a for k, a in arrays.items() if a.is_numeric and len(a.shape) == 4}
    if not any(is_stack(array.shape) for array in stacks.values()):
        return None
    if wanted := named or key or _by_role(stacks).get(role or ""):
        return stacks.get(wanted)
    if any(array.is_numeric and len(array.shape) == 3 for array in arrays.values()):
        return None
    if len(stacks) > 1:
        raise HsisrError(
            f"{file} holds several stacks of scenes: {_listed(stacks)}. Choose one, as in "
            f"{file}:{next(iter(stacks))}."
        )
    return next(iter(stacks.values()))


def open_layer(
    stack: StoredArray, index: int, shape: tuple[int, int, int, int], options: ReadOptions
) -> FileSource:
    """One scene of a stack that must hold ``shape``: (scenes, rows, cols, bands), in any layout."""
    for layout in _stated_layouts(options.axes) or _LAYOUTS:
        if len(layout) == 4 and tuple(stack.shape[layout.index(a)] for a in "nhwc") == shape:
            return _source(stack, "result", layout, index, options)
    raise HsisrError(
        f"{stack.path} holds {_listed({stack.key: stack})}, which is not "
        f"{count_of(shape[0], 'scene')} of {describe_shape(shape[1:])} (rows, cols, bands)."
    )


def _files(spec: PathLike) -> dict[str, str] | None:
    """The paths that a pattern or a folder stands for, by scene. None for anything else."""
    if is_pattern(spec):
        return _matches(os.fspath(spec))
    folder = Path(spec).expanduser()
    if not os.fspath(spec) or not folder.is_dir():
        return None
    entries = [
        path
        for path in folder.iterdir()
        if not path.name.startswith((".", "__"))
        and (path.is_dir() or path.suffix.lower() in _SCENE_SUFFIXES)
    ]
    # Pictures beside cubes are previews.
    entries = [path for path in entries if path.suffix.lower() not in _PICTURES] or entries
    files: dict[str, str] = {}
    for path in sorted(entries, key=lambda path: natural_order(path.name)):
        if (name := path.name if path.is_dir() else path.stem) in files:
            if _peek(folder, NO_OPTIONS):
                return None
            raise HsisrError(
                f"{spec} has two files for the scene {name}. Choose with a pattern, such as "
                f"'{Path(spec, SCENE + path.suffix)}'."
            )
        files[name] = str(Path(spec, path.name))
    return files if len(files) > 1 and not is_zarr(folder) else None


def _is_one_image(spec: PathLike, options: ReadOptions, *, of_tiles: bool) -> bool:
    """Whether a folder is a product, has a file for each band, or is a mosaic ``of_tiles``."""
    if is_pattern(spec) or (files := _files(spec)) is None:
        return False
    whole = _peek(Path(spec).expanduser(), options)
    if whole and (is_mosaic(whole) or whole.metadata.product):
        return of_tiles or not is_mosaic(whole)
    first = _peek(Path(next(iter(files.values()))).expanduser(), options)
    # Band files that do not stack are better told so than taken for scenes.
    return first.shape[2] == 1 if first else whole is not None


def _peek(path: Path, options: ReadOptions) -> FileSource | None:
    with suppress(HsisrError), collect_notices(silently=True):
        return open_cube(path, options)
    return None


def _matches(pattern: str) -> dict[str, str]:
    file, key = split_key(pattern)
    first, *rest = str(Path(file).expanduser()).split(SCENE)
    shape = re.compile(f"{re.escape(first)}(?P<scene>.+){'(?P=scene)'.join(map(re.escape, rest))}")
    # Path.glob cannot take a pattern that includes its own root.
    paths = glob.glob("*".join(map(glob.escape, (first, *rest))))  # noqa: PTH207
    found = {match["scene"]: path for path in paths if (match := shape.fullmatch(path))}
    if not found:
        raise HsisrError(f"{pattern}: no file matches this pattern. Check the path.")
    return {name: found[name] + f":{key}" * bool(key) for name in sorted(found, key=natural_order)}


def _members(spec: PathLike, role: str, options: ReadOptions) -> Mapping[str, str | _Layer]:
    if (files := _files(spec)) is not None:
        return files
    if stack := stack_in(spec, role, options.variable):
        return {str(index): (stack, index) for index in range(stack.shape[0])}
    return {ALONE: os.fspath(spec)}


def _open_members(
    members: Mapping[str, str | _Layer], options: Mapping[str, ReadOptions]
) -> SceneImages:
    layers = {role: found for role, found in members.items() if isinstance(found, tuple)}
    images: dict[str, Source] = {}
    if layers:
        arrays = {role: array for role, (array, _) in layers.items()}
        stated = next(filter(None, (options[role].axes for role in layers)), None)
        layout, index = _layout(arrays, stated, _LAYOUTS[:2]), next(iter(layers.values()))[1]
        images = {
            role: _source(a, role, layout, index, options[role]) for role, a in arrays.items()
        }
    paths = {role: found for role, found in members.items() if isinstance(found, str)}
    if {"lr", "hr"} <= paths.keys():
        pair = open_pair(paths.pop("lr"), paths.pop("hr"), options["lr"], options["hr"])
        images["lr"], images["hr"] = pair
    for role, path in paths.items():
        is_known = role == "reference" and {"lr", "hr"} <= images.keys()
        hint = (*images["hr"].shape[:2], images["lr"].shape[2]) if is_known else None
        images[role] = open_cube(path, options[role], hint)
    return SceneImages(**images)


def _scenes_in_file(spec: str, options: ReadOptions) -> Scenes:
    file, key = split_key(spec)
    arrays = {} if key or options.variable else stored_arrays(Path(file).expanduser())
    images = {k: a for k, a in arrays.items() if a.is_numeric and sum(n > 1 for n in a.shape) > 1}
    chosen = {role: images[key] for role, key in _by_role(images).items()}
    lr, hr = chosen.get("lr"), chosen.get("hr")
    # A cube is often stored with a picture of it, as `hsi` and `rgb`. That is no pair.
    if not (lr and hr) or (len(lr.shape) == 3 and hr.shape[:2] == lr.shape[:2]):
        if not (stack := stack_in(spec, "reference", options.variable)):
            return {ALONE: lambda: SceneImages(reference=open_cube(spec, options))}
        chosen = {"reference": stack}
    layout = _layout(chosen, options.axes, _LAYOUTS)

    def open_scene(index: int) -> SceneImages:
        sources = {role: _source(a, role, layout, index, options) for role, a in chosen.items()}
        return SceneImages(**sources)

    if "n" not in layout:
        return {ALONE: partial(open_scene, 0)}
    count = next(iter(chosen.values())).shape[layout.index("n")]
    return {str(index): partial(open_scene, index) for index in range(count)}


def _by_role(arrays: Mapping[str, StoredArray]) -> dict[str, str]:
    keys, found = {key.lower(): key for key in arrays}, {}
    for role, known in _KEYS.items():
        if key := next((key for key in known if key in keys), None):
            found[role] = keys.pop(key)
    return found


def _layout(arrays: Mapping[str, StoredArray], stated: str | None, known: tuple[str, ...]) -> str:
    """The first layout in which the arrays go together. A lone stack is taken to be square."""
    fitting = [layout for layout in _stated_layouts(stated) or known if _fits(arrays, layout)]
    if not fitting:
        raise HsisrError(
            f"{next(iter(arrays.values())).path}: {_listed({a.key: a for a in arrays.values()})} "
            "do not go together. The sharp image must be the coarse one's size times a whole "
            "ratio, and the reference must have the size of the first and the bands of the second."
        )
    shape = max((array.shape for array in arrays.values()), key=len)
    square = (each for each in fitting if shape[each.index("h")] == shape[each.index("w")])
    layout = next(square, None)
    if layout is None and len(fitting) > 1:
        first = next(iter(arrays.values()))
        warn(
            "axes-guessed",
            f"{first.path.name} does not say which axis holds the bands. Taking the order "
            f"{','.join(fitting[0].upper())}, where N is the scenes and C the bands.",
        )
    return layout or fitting[0]


def _stated_layouts(stated: str | None) -> tuple[str, ...]:
    """The user gives the axes of one scene. The scenes may come before those, or after."""
    if stated is None:
        return ()
    axes = "".join("hwc"[parse_axes(stated).index(axis)] for axis in range(3))
    return f"n{axes}", f"{axes}n", axes


def _axes(array: StoredArray, layout: str) -> str:
    """A panchromatic image may lack the axis of its one band."""
    return layout if len(array.shape) == len(layout) else layout.replace("c", "")


def _fits(arrays: Mapping[str, StoredArray], layout: str) -> bool:
    sizes = {}
    for role, array in arrays.items():
        if len(array.shape) != len(axes := _axes(array, layout) if role == "hr" else layout):
            return False
        lengths = dict(zip(axes, array.shape, strict=True))
        sizes[role] = tuple(lengths.get(axis, 1) for axis in "nhwc")
    if not {"lr", "hr"} <= sizes.keys():
        return True
    (count, rows, cols, bands), sharp = sizes["lr"], sizes["hr"]
    ratio = sharp[1] // max(rows, 1)
    fused = (count, ratio * rows, ratio * cols, bands)
    return ratio > 1 and sharp[:3] == fused[:3] and sizes.get("reference", fused) == fused


def _source(
    array: StoredArray, role: str, layout: str, index: int, options: ReadOptions
) -> FileSource:
    name = f"{array.path.name}:{array.key}".rstrip(":") + f"[{index}]" * ("n" in layout)
    axes = _axes(array, layout)
    scene = array.at(axes.index("n"), index) if "n" in axes else array
    rows, cols, bands = map(f"{axes.replace('n', '')}c".index, "hwc")
    kind = identify(array.path, name).title
    source = array_image(name, kind, array.path, scene, (rows, cols, bands), variable=array.key)
    if simulated := as_simulated(source, role):
        source = simulated
    elif role != "hr":
        source = with_band_lists(source, stored_arrays(array.path))
        if len(source.metadata.wavelengths or ()) != source.shape[2]:
            source = replace(source, metadata=Metadata())
    return finish(source, options)


def _listed(arrays: Mapping[str, StoredArray]) -> str:
    return ", ".join(f"{key} ({describe_shape(array.shape)})" for key, array in arrays.items())
