"""A bounded, repeatable sample of a pair, from which everything global is estimated."""

import itertools
import math

import numpy as np

from hsisr_cli.pipeline.pair.pairing import Pairing
from hsisr_cli.pipeline.windows import Window
from hsisr_cli.sensing.model import Pair

SAMPLE_PIXELS = 2**20
_WHOLE_PAIR_PIXELS = 640 * 640
_LEAST_COARSE_SIDE, _LEAST_FINE_SIDE = 32, 128
_LEAST_WINDOWS, _MOST_WINDOWS = 2, 16
_WELL_COVERED = 0.9
_TRIES_PER_WINDOW = 4
# Powers of the plastic number: ordering a lattice by them spreads its first points evenly.
_SPREAD = (0.7548776662, 0.5698402910)


def sample_pairs(pairing: Pairing) -> list[Pair]:
    """The whole pair if it is small; otherwise well-covered windows from all over it."""
    whole = Window.around(pairing.hsi)
    if whole.refined(pairing.ratio).pixels <= _WHOLE_PAIR_PIXELS:
        return [pairing.read(whole)]
    candidates = _spread_windows(whole, pairing.ratio)
    affordable = SAMPLE_PIXELS // candidates[0].refined(pairing.ratio).pixels
    wanted = min(max(affordable, _LEAST_WINDOWS), _MOST_WINDOWS)

    best: list[tuple[float, Pair]] = []
    for tried, window in enumerate(candidates, 1):
        pair = pairing.read(window)
        best = sorted([*best, (_coverage(pair, pairing.ratio), pair)], key=lambda x: -x[0])[:wanted]
        # After a fair search, settle for as much data as one full window holds.
        patient = tried < _TRIES_PER_WINDOW * wanted
        if sum(share for share, _ in best) >= _WELL_COVERED * (wanted if patient else 1):
            break
    return [pair for share, pair in best if share > 0] or [best[0][1]]


def _spread_windows(whole: Window, ratio: int) -> list[Window]:
    """Equal windows that cover the whole, ordered so that any first few are far apart."""
    side = max(_LEAST_COARSE_SIDE, math.ceil(_LEAST_FINE_SIDE / ratio))
    rows, cols = (min(side, length) for length in whole.shape)
    tops, lefts = (
        np.linspace(0, length - size, math.ceil(length / size)).round().astype(int).tolist()
        for length, size in zip(whole.shape, (rows, cols), strict=True)
    )
    cells = itertools.product(range(len(tops)), range(len(lefts)))
    ordered = sorted(cells, key=lambda cell: (cell[0] * _SPREAD[0] + cell[1] * _SPREAD[1]) % 1)
    return [Window(0, 0, rows, cols).moved(tops[i], lefts[j]) for i, j in ordered]


def _coverage(pair: Pair, ratio: int) -> float:
    """The share of pixels with data in both images. Dead bands are not known yet, so any counts."""
    coarse, fine = (~np.isnan(image).all(axis=2) for image in pair)
    return float(np.mean(coarse.repeat(ratio, axis=0).repeat(ratio, axis=1) & fine))
