"""A study area, from bounds, GeoJSON or a vector file."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
from rasterio import Env
from rasterio.crs import CRS

from hsisr_cli.errors import HsisrError, UsageError, import_extra
from hsisr_cli.io.guards import note_read
from hsisr_cli.io.text import read_text
from hsisr_cli.raster import Array
from hsisr_cli.raster.grids import DEGREES, Area, Polygon

# Only formats that hold their own data: some of GDAL's others can point anywhere.
_VECTOR_FILE = re.compile(r"(.+\.(?:gpkg|shp|zip))(?::(.+))?", re.IGNORECASE | re.DOTALL)
_BOUNDS = re.compile(r"[-+−\d\s.,;eE()\[\]]+")


class Geometric(Protocol):
    """Anything that describes itself as GeoJSON, such as a Shapely geometry or a GeoDataFrame."""

    @property
    def __geo_interface__(self) -> Mapping[str, Any]: ...


AreaLike: TypeAlias = (
    Area | str | os.PathLike[str] | Sequence[float] | Array | Mapping[str, Any] | Geometric
)


def read_area(given: AreaLike) -> Area:
    """The polygons that bounds, a file or a geometry stand for, with their CRS."""
    if isinstance(given, Area):
        return given
    if isinstance(given, Mapping) or hasattr(given, "__geo_interface__"):
        shape = getattr(given, "__geo_interface__", given)
        return _from_geojson("the area", shape, getattr(given, "crs", None))
    if not isinstance(given, str | os.PathLike):
        return _from_bounds(given, given)
    name = os.fspath(given)
    if _BOUNDS.fullmatch(name) and not Path(name).is_file():
        return _from_bounds(name, re.findall(r"[^\s,;()\[\]]+", name.replace("−", "-")))
    vector = _VECTOR_FILE.fullmatch(name)
    path = Path(vector[1] if vector else name).expanduser()
    if not path.exists():
        raise HsisrError(
            f"There is no file {path}. For the area, give WEST,SOUTH,EAST,NORTH in degrees, or a "
            "GeoJSON file, a GeoPackage or a shapefile."
        )
    if vector:
        return _from_vector_file(path, vector[2])
    try:
        return _from_geojson(name, json.loads(read_text(path)))
    except (json.JSONDecodeError, RecursionError) as error:
        raise HsisrError(
            f"{name} is not GeoJSON ({error}). Save the area as GeoJSON, a GeoPackage or a "
            "shapefile."
        ) from None


def _from_bounds(given: object, numbers: Any) -> Area:
    try:
        west, south, east, north = map(float, numbers)
        if not (-90 <= south < north <= 90 and -180 <= west <= 360 and -180 <= east <= 360):
            raise ValueError
        # A west above the east crosses the antimeridian, unless the two were merely swapped.
        if east <= west and not 0 < east + 360 - west < 180:
            raise ValueError
    except (TypeError, ValueError):
        raise UsageError(
            f"The area is {given!r}: give WEST,SOUTH,EAST,NORTH in degrees of longitude and "
            "latitude, such as 11.2,47.9,11.4,48.1, or a file of polygons."
        ) from None
    east += 360 * (east < west)
    ring = np.array([(west, south), (east, south), (east, north), (west, north), (west, south)])
    return Area("the area", [[ring]], is_box=True)


def _from_vector_file(path: Path, layer: str | None) -> Area:
    pyogrio, shapely = (
        import_extra(module, "vector", f"Reading {path.name}") for module in ("pyogrio", "shapely")
    )
    note_read(path, *(path.with_suffix(part) for part in (".shx", ".dbf", ".prj")))
    try:
        kinds = pyogrio.list_layers(path)
        layers = [name for name, kind in kinds if kind and not re.search("Point|Line", kind)]
        if layer is None and len(layers) > 1:
            raise HsisrError(
                f"{path} has several layers of polygons: {', '.join(layers)}. Name one, as in "
                f"{path}:{layers[0]}."
            )
        layer = layer or next(iter(layers), None)
        about, _, shapes, _ = pyogrio.raw.read(path, layer=layer, columns=[], force_2d=True)
        shapes = [] if shapes is None else shapely.from_wkb(shapes)
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
        raise HsisrError(f"Cannot read the area from {path}: {error}") from error
    if not about["crs"]:
        raise HsisrError(
            f"{path} does not say which CRS it is in. A shapefile needs its .prj file beside it."
        )
    geometries = [shape.__geo_interface__ for shape in shapes if shape is not None]
    return _from_geojson(str(path), {"geometries": geometries}, about["crs"])


def _from_geojson(name: str, shape: Any, crs: Any = None) -> Area:
    try:
        polygons = list(_polygons(shape))
        # Before RFC 7946 a file could name its CRS, and GDAL and QGIS still write that.
        crs = crs or _named_crs(shape.get("crs"))
        with Env():
            system = CRS.from_user_input(crs)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise HsisrError(f"The polygons or the CRS of {name} are not valid ({error}).") from None
    if not polygons:
        raise HsisrError(f"There is no polygon in {name}. Points and lines enclose no ground.")
    if system.is_geographic and any((np.abs(rings[0]) > (360, 90)).any() for rings in polygons):
        raise HsisrError(
            f"The points of {name} are not longitudes and latitudes, in that order, and it names "
            "no other CRS. Save it in EPSG:4326, or with its CRS."
        )
    return Area(name, polygons, system.to_wkt())


def _named_crs(member: Any) -> str:
    if member is None:
        return DEGREES
    name = str(member["properties"]["name"])
    # By its code alone, since GDAL would open a name that is a path or an address.
    if not (code := re.search(r"(EPSG|ESRI|OGC)(?:[:/][\d.]*)?[:/](\w+)$", name, re.IGNORECASE)):
        raise ValueError(f"{name!r} is not a code such as EPSG:32632")
    return f"{code[1].upper()}:{code[2]}"


def _polygons(shape: Any) -> Iterator[Polygon]:
    kind = str(shape.get("type")).lower()
    if kind in ("polygon", "multipolygon"):
        for rings in [shape["coordinates"]] if kind == "polygon" else shape["coordinates"]:
            if len(rings):
                yield [_ring(ring) for ring in rings]
    for part in (*shape.get("features", ()), *shape.get("geometries", ()), shape.get("geometry")):
        if part is not None:
            yield from _polygons(part)


def _ring(points: Any) -> Array:
    """A polygon's ring as (points, 2), closed and without heights."""
    ring = np.array([point[:2] for point in points], float)
    if len(ring) < 3 or ring.shape[1:] != (2,) or not np.isfinite(ring).all():
        raise ValueError("a ring needs at least three points of two numbers")
    return np.vstack([ring, ring[0]])
