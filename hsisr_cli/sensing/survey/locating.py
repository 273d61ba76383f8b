"""Looking for the coarse image in the sharp one, far from where the pairing puts it."""

import itertools

import numpy as np

from hsisr_cli.raster import Array, Cutout, PixelWindow
from hsisr_cli.sensing.alignment.fitting import Displacement
from hsisr_cli.sensing.alignment.moving import move_plainly
from hsisr_cli.sensing.alignment.search import (
    CLEAR_MATCH,
    Texture,
    best_matches,
    consensus,
    texture_of,
)
from hsisr_cli.sensing.prepare.excerpts import Geometry
from hsisr_cli.sensing.resampling import block_means
from hsisr_cli.sensing.survey.sampling import Sample, spread_windows

# In coarse pixels. No search goes further than a third of the image.
LONGEST_OFFSET = 30
_PATCH_SIDE = 48
# If the first patches clearly agree, the others are not searched.
_FIRST_PATCHES, _MOST_PATCHES = 4, 9
_SAME_ANSWER = 1.5


def search_displacement(sample: Sample) -> list[Displacement]:
    """Displacements that are worth a try, to about a coarse pixel. The first is the least move."""
    reader, windows = sample.reader, sample.windows
    ratio, unmoved = reader.pairing.ratio, Displacement(reader.pairing.offset)
    if (seen := reader.pairing.found) is not None:
        return _worth_trying(unmoved, seen.table, ratio)
    patches = [patch for window in windows for patch in spread_windows(window, _PATCH_SIDE)]
    found = [(*_search(sample, patch), patch) for patch in patches[:_FIRST_PATCHES]]
    if not all(score >= CLEAR_MATCH and (shift == found[0][1]).all() for score, shift, _ in found):
        found += [(*_search(sample, each), each) for each in patches[_FIRST_PATCHES:_MOST_PATCHES]]
    clear = sorted((each for each in found if each[0] >= CLEAR_MATCH), key=lambda each: -each[0])
    if not clear:
        nearby = [(0, 0), *itertools.product((-ratio, ratio), repeat=2)]
        best = max(found, key=lambda each: each[0])[1]
        return [unmoved.moved(shift) for shift in np.vstack([*nearby, best])]
    middles = np.array([np.add(patch[:2], patch[2:]) * ratio / 2 for *_, patch in clear])
    shifts = np.array([shift for _, shift, _ in clear])
    table = consensus(middles - reader.pairing.middle, shifts, _SAME_ANSWER * ratio)
    return _worth_trying(unmoved, table, ratio)


def _worth_trying(unmoved: Displacement, table: Array, ratio: int) -> list[Displacement]:
    # Periodic ground matches clearly in many places.
    is_near = not table[1:].any() and np.abs(table[0] - unmoved.shift).max() <= ratio / 2
    return [unmoved] if is_near else [unmoved, Displacement.from_table(table)]


def _search(sample: Sample, blocks: PixelWindow) -> tuple[float, Array]:
    """How clear the best match is, and its shift in fine pixels."""
    reader, pairing, ratio = sample.reader, sample.reader.pairing, sample.reader.pairing.ratio
    excerpt = reader.read(blocks, Geometry(ratio, pairing.is_lattice, Displacement()))
    patch = sample.cleaning.apply_to_values(excerpt).sound.hsi
    if not pairing.is_lattice:
        patch = move_plainly(patch, excerpt.paired.locate(excerpt.target_centres), order=1)
    reach = min(LONGEST_OFFSET, max(pairing.blocks.shape) // 3) + 1
    around = blocks.grown(reach).refined(ratio).moved(*pairing.msi.window[:2])
    ground = block_means(Cutout(pairing.msi.source, around), ratio)
    if reader.msi_used is not None:
        ground = ground[..., reader.msi_used]
    channels, valid = texture_of(patch)
    (score,), (corner,) = best_matches(Texture(channels[None], valid[None]), texture_of(ground))
    return score, ratio * (float(reach) - corner)
