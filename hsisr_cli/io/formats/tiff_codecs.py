"""The bytes of a TIFF's tiles: a predictor, then a compression that lets other threads run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import rasterio
import tifffile
from isal import isal_zlib
from numpy.typing import NDArray

CODES = {None: 1, "lzw": 5, "deflate": 8, "zstd": 50000}
DECODED = (None, "deflate")
_HORIZONTAL, _FLOATING_POINT = 2, 3
# Over ten times as fast as zlib's usual level, for about 5% more bytes.
_ISAL_LEVEL = 1
_ZSTD_LEVEL = 3


def predictor(dtype: np.dtype[Any]) -> int:
    return _FLOATING_POINT if dtype.kind == "f" else _HORIZONTAL


def encode(tiles: NDArray[Any], compression: str | None) -> list[bytes]:
    """Each of some little-endian (tiles, rows, cols, samples), as the file stores it."""
    if compression is None:
        return [tile.tobytes() for tile in tiles]
    data = _differences(tiles).reshape(len(tiles), -1).view(np.uint8)
    if compression == "deflate":
        return [isal_zlib.compress(tile, _ISAL_LEVEL) for tile in data]
    return _compress_by_gdal(data, compression)


def decode(
    tiles: Sequence[bytes], compression: str | None, dtype: np.dtype[Any], shape: Sequence[int]
) -> NDArray[Any]:
    """The inverse of `encode`, for whole numbers and a compression that is `DECODED`."""
    data = b"".join(map(isal_zlib.decompress, tiles) if compression else tiles)
    numbers = np.frombuffer(data, dtype).reshape(len(tiles), *shape, -1)
    return np.cumsum(numbers, axis=2, dtype=dtype) if compression else numbers


def _differences(tiles: NDArray[Any]) -> NDArray[Any]:
    """Each sample minus the one to its left (TIFF 6.0, section 14).

    A row of floats is first split into planes of bytes, with the most significant first, and the
    differences are those of the bytes (Adobe's TIFF Technical Note 3).
    """
    tiles = np.ascontiguousarray(tiles)
    if tiles.dtype.kind == "f":
        octets = tiles[..., None].view(np.uint8)
        tiles = np.concatenate([octets[..., at] for at in reversed(range(tiles.itemsize))], axis=2)
    differences = np.empty_like(tiles)
    differences[:, :, 0] = tiles[:, :, 0]
    np.subtract(tiles[:, :, 1:], tiles[:, :, :-1], out=differences[:, :, 1:])
    return differences


def _compress_by_gdal(data: NDArray[np.uint8], compression: str) -> list[bytes]:
    """Each row. GDAL offers its codecs only through files, so the rows become a TIFF's strips."""
    # Without a transform rasterio warns, and a thread cannot safely silence a warning.
    image = {"width": data.shape[1], "height": len(data), "transform": rasterio.Affine.scale(2)}
    packing = {"compress": compression, "zstd_level": _ZSTD_LEVEL, "blockysize": 1}
    with rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", count=1, dtype="uint8", **image, **packing) as dataset:
            dataset.write(data, 1)
        with tifffile.TiffFile(memory, name="strips") as tiff:
            page, content = tiff.pages.first, memory.getbuffer()
            strips = zip(page.dataoffsets, page.databytecounts, strict=True)
            return [bytes(content[start : start + size]) for start, size in strips]
