"""A tiled GeoTIFF of any type and compression, with overviews if it is to be cloud-optimised.

Threads pack, compress and halve each tile as it arrives. Only tiles that arrive in pieces wait in
the draft, and the halves are the draft of the next overview. A COG has its smallest image first,
and its tiles in order, so they all wait, compressed, in scratch files.
"""

import math
import struct
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

import numpy as np
from tifffile import TIFF

from hsisr_cli.io.encoding import BLOCK, STORED, Packed
from hsisr_cli.io.formats import tiff_codecs
from hsisr_cli.io.formats.tiff_header import Tag, make_header
from hsisr_cli.io.source import to_values
from hsisr_cli.io.stores import Slices, TiledStore, overlaps, window_shape
from hsisr_cli.raster import Array, Metadata
from hsisr_cli.raster.scanning import spans

T = TypeVar("T")
R = TypeVar("R")

# GDAL knows a COG by this text. It promises each tile's size before it, and its end again after it.
_COG_RULES = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_COG_NOTE = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n%b" % (len(_COG_RULES), _COG_RULES)
_LEADER = struct.Struct("<I")
# Half of what a classic TIFF can address, because compression can make noise larger.
_MOST_CLASSIC_BYTES = 2**31
# Of the tiles that threads work on at once. Each needs about three times its size.
_MOST_BYTES_AT_ONCE = 2**27
_SAMPLE_FORMATS = {"u": 1, "i": 2, "f": 3}
_CODES = TIFF.TAGS


class Pyramid:
    """A store for a cube's values. No pixel may be written twice, unless it was missing."""

    def __init__(self, path: Path, cube: Packed) -> None:
        self.path, self.shape = cube.draft.path, cube.shape
        self._target, self._cube = path, cube
        overviews = math.ceil(math.log2(max(cube.shape[:2]) / BLOCK))
        count = 1 + max(1, overviews) * cube.encoding.cog
        self._levels, draft = list[_Level](), cube.draft
        for number in range(count):
            level = _Level(cube, number, draft, has_overview=number + 1 < count)
            self._levels.append(level)
            draft = level.halves or draft

    def write(self, file: BinaryIO, window: Slices, values: Array) -> None:
        cube, image, whole = self._cube, self._levels[0], {}
        # If later values need a coarser scale, the earlier tiles must be decoded again.
        may_pack = not cube.chooses_scale or cube.encoding.compression in tiff_codecs.DECODED
        for (row, col), in_tile, in_window in overlaps(window, BLOCK):
            index, piece = row * math.ceil(self.shape[1] / BLOCK) + col, values[in_window]
            span = image.spans[index]
            is_blank = np.isnan(piece[0, 0, 0]) and np.isnan(piece).all()
            if index in image.waiting:
                raise ValueError(f"the tile at {span} is written twice")
            if may_pack and piece.shape[:2] == window_shape(span) and not is_blank:
                whole[index] = piece
            else:
                part = (
                    slice(a.start + b.start, a.start + b.stop)
                    for a, b in zip(span, in_tile, strict=True)
                )
                cube.draft.write(file, (*part, window[2]), piece)
        cube.fit_scale()
        image.add(list(whole), whole.__getitem__)

    def finish(self, described: Sequence[Tag]) -> None:
        """``described`` holds the grid, the metadata and nodata."""
        levels = self._levels
        is_big = sum(level.plain_bytes for level in levels) > _MOST_CLASSIC_BYTES
        nodata = [tag for tag in described if tag.code == _CODES["GDAL_NODATA"]]

        def header() -> bytes:
            tags = [
                [*lv.tags(is_big=is_big), *(nodata if lv.number else described)] for lv in levels
            ]
            return make_header(tags, is_big=is_big, note=_COG_NOTE * self._cube.encoding.cog)

        for level in levels:
            level.complete()
        with self._target.open("wb") as file:
            file.seek(len(header()))
            for level in reversed(levels):
                level.move_to(file)
            file.seek(0)
            file.write(header())


class _Waiting(NamedTuple):
    """Where a tile's planes start in the scratch file, and the scale that they were packed with."""

    start: int
    packing: Metadata


class _Level:
    """The image itself, or an overview whose pixels are 2 ** ``number`` times as wide.

    A COG's tile holds every band, as most readers of COGs need. Otherwise each band has its own
    tiles, so that a GIS need not decode all the bands to show three.
    """

    def __init__(self, cube: Packed, number: int, draft: TiledStore, *, has_overview: bool) -> None:
        self.cube, self.number, self.draft = cube, number, draft
        # Readers stretch an overview over the image. The nearest size moves it by the least.
        self.rows, self.cols = (max(1, int(n / 2**number + 0.5)) for n in cube.shape[:2])
        self.tile = [
            BLOCK if cube.encoding.cog else min(BLOCK, n + -n % 16) for n in cube.shape[:2]
        ]
        self.spans = list(spans(self.rows, self.cols, BLOCK))
        planes = 1 if cube.encoding.cog else cube.shape[2]
        self.offsets, self.sizes = np.zeros((2, planes, len(self.spans)), np.int64)
        self.waiting: dict[int, _Waiting] = {}
        self._bands = slice(0, cube.shape[2])
        self._scratch = Path(f"{cube.draft.path}.{number}")
        self.halves: TiledStore | None = None
        if has_overview:
            shape = (self.rows + 1) // 2, (self.cols + 1) // 2, cube.shape[2]
            self.halves = TiledStore.empty(
                Path(f"{self._scratch}.halves"), shape, STORED, BLOCK // 2
            )

    @property
    def plain_bytes(self) -> int:
        values = len(self.spans) * math.prod(self.tile) * self.cube.shape[2]
        return values * self.cube.dtype.itemsize

    def add(self, indices: Sequence[int], values_of: Callable[[int], Array]) -> None:
        """Compress these tiles, and halve them."""

        def work(index: int) -> list[bytes]:
            values = values_of(index)
            if self.halves:
                window = (slice(s.start // 2, (s.stop + 1) // 2) for s in self.spans[index])
                with self.halves.path.open("r+b") as file:
                    self.halves.write(file, (*window, self._bands), _halved(values))
            return self._encode(values, count_clipped=self.number == 0)

        self._keep(indices, work)

    def complete(self) -> None:
        """Bring the early tiles to the final scale, and add the others. The draft is used up."""
        stale = [i for i, tile in self.waiting.items() if tile.packing != self.cube.metadata]
        self._keep(stale, lambda index: self._encode(self._decode(index), count_clipped=False))
        rest = [index for index in range(len(self.spans)) if index not in self.waiting]
        self.add(rest, lambda index: self.draft.read((*self.spans[index], self._bands)))
        self.draft.path.unlink()

    def move_to(self, file: BinaryIO) -> None:
        """Put the tiles in the file, from where it stands."""
        for index in range(len(self.spans)):
            for plane, data in enumerate(self._planes(index)):
                framed = self.cube.encoding.cog
                leader, trailer = (_LEADER.pack(len(data)), data[-4:]) if framed else (b"", b"")
                self.offsets[plane, index] = file.tell() + len(leader)
                file.writelines((leader, data, trailer))
        self._scratch.unlink()

    def tags(self, *, is_big: bool) -> list[Tag]:
        dtype, bands, encoding = self.cube.dtype, self.cube.shape[2], self.cube.encoding
        shorts = {
            "BitsPerSample": [8 * dtype.itemsize] * bands,
            "SampleFormat": [_SAMPLE_FORMATS[dtype.kind]] * bands,
            "SamplesPerPixel": [bands],
            "ExtraSamples": [0] * (bands - 1),
            "PhotometricInterpretation": [1],
            "PlanarConfiguration": [1 if len(self.offsets) == 1 else 2],
            "Compression": [tiff_codecs.CODES[encoding.compression]],
            "TileLength": self.tile[:1],
            "TileWidth": self.tile[1:],
        }
        if encoding.compression:
            shorts["Predictor"] = [tiff_codecs.predictor(dtype)]
        return [
            *(Tag.of(_CODES[name], values) for name, values in shorts.items() if values),
            Tag.of(_CODES["NewSubfileType"], self.number > 0, "<u4"),
            Tag.of(_CODES["ImageLength"], self.rows, "<u4"),
            Tag.of(_CODES["ImageWidth"], self.cols, "<u4"),
            Tag.of(_CODES["TileOffsets"], self.offsets, "<u8" if is_big else "<u4"),
            Tag.of(_CODES["TileByteCounts"], self.sizes, "<u4"),
        ]

    def _keep(self, indices: Sequence[int], work: Callable[[int], list[bytes]]) -> None:
        room = _MOST_BYTES_AT_ONCE // (BLOCK**2 * self.cube.shape[2] * STORED.itemsize)
        tiles = _in_threads(work, indices, max(1, min(self.cube.threads, room)))
        with closing(tiles), self._scratch.open("ab") as file:
            for index, planes in zip(indices, tiles, strict=True):
                self.waiting[index] = _Waiting(file.tell(), self.cube.metadata)
                self.sizes[:, index] = list(map(len, planes))
                file.writelines(planes)

    def _planes(self, index: int) -> list[bytes]:
        with self._scratch.open("rb") as file:
            file.seek(self.waiting[index].start)
            return [file.read(size) for size in self.sizes[:, index].tolist()]

    def _encode(self, values: Array, *, count_clipped: bool) -> list[bytes]:
        stored = self.cube.pack(values, count_clipped=count_clipped)
        if any(missing := np.subtract(self.tile, stored.shape[:2])):
            stored = np.pad(stored, [(0, missing[0]), (0, missing[1]), (0, 0)])
        tiles = stored[None] if self.cube.encoding.cog else stored.transpose(2, 0, 1)[..., None]
        return tiff_codecs.encode(tiles, self.cube.encoding.compression)

    def _decode(self, index: int) -> Array:
        cube, (rows, cols) = self.cube, window_shape(self.spans[index])
        tiles = tiff_codecs.decode(
            self._planes(index), cube.encoding.compression, cube.dtype, self.tile
        )
        return to_values(np.dstack(list(tiles))[:rows, :cols], self.waiting[index].packing)


def _halved(values: Array) -> Array:
    """The mean of each 2×2 pixels, without those that are missing."""
    rows, cols, _ = values.shape
    if rows % 2 or cols % 2:
        values = np.pad(values, [(0, rows % 2), (0, cols % 2), (0, 0)], "edge")
    with np.errstate(over="ignore", invalid="ignore"):
        means = _sums_of_four(values)
        if np.isfinite(means).all():
            return np.multiply(means, 0.25, out=means)
        # Quarters cannot overflow.
        quarters, missing = values / 4, np.isnan(values)
        np.copyto(quarters, 0, where=missing)
        shares = _sums_of_four((~missing).view(np.uint8)) * np.float32(0.25)
        return np.asarray(_sums_of_four(quarters) / shares)


def _sums_of_four(values: Array) -> Array:
    pairs = values[::2] + values[1::2]
    return np.asarray(pairs[:, ::2] + pairs[:, 1::2])


def _in_threads(work: Callable[[T], R], tiles: Iterable[T], count: int) -> Generator[R, None, None]:
    """The results in order. Few wait at a time, however slow the disk is."""
    pending: deque[Future[R]] = deque()
    with ThreadPoolExecutor(count) as pool:
        for tile in tiles:
            pending.append(pool.submit(work, tile))
            if len(pending) > 2 * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
