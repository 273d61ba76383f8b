"""Each defect is made with SciPy alone, and must be found, undone and named."""

import numpy as np
import pytest
from scipy import ndimage

from hsisr_cli import Cube, Metadata, fuse
from hsisr_cli.notices import messages
from tests.pipeline.spoiling import (
    BANDS,
    COLS,
    RATIO,
    ROWS,
    TRUTH,
    coarse,
    displaced,
    loss,
    sharp,
    unspoilt,
)

INNER = np.s_[12:-12, 12:-12]
LINES = len(ROWS) // RATIO


def lenses_apart(rng):
    steps = [(1.2, 0), (-1.2, 0.3), (0, 1), (0, -1.3)]
    return coarse(), np.dstack([sharp(displaced(*s))[..., b] for b, s in enumerate(steps)])


def spectrometers_apart(rng):
    second = np.arange(BANDS) >= 17
    return np.where(second, coarse(displaced(1.5, -1.5)), coarse()), sharp()


def jitter_of_columns(rng):
    steps = rng.normal(0, 1.3, LINES)
    return coarse(displaced(down=(steps - steps.mean()).repeat(RATIO))), sharp()


def stripes_of_gain(rng):
    return coarse() * rng.normal(1, 0.03, (LINES, BANDS)), sharp()


def stripes_of_offset_in_rows(rng):
    return coarse() + rng.normal(0, 0.02, (LINES, 1, BANDS)), sharp()


def seam(rng):
    return coarse(), sharp() * np.where((ROWS + 0.4 * COLS > 70)[..., None], 1.25, 1)


def haze_to_one_side(rng):
    return coarse(), sharp() * (1 - COLS[..., None] / 500) + ROWS[..., None] / 1000


def spikes(rng):
    hsi = coarse()
    return hsi + 2 * (rng.random(hsi.shape) < 0.002), sharp()


def wrapped(rng):
    scale = np.percentile(coarse(), 97) / 2**15
    counts = np.rint(coarse() / scale).astype(np.uint16).view(np.int16)
    return Cube(counts * scale, Metadata(scales=(scale,) * BANDS)), sharp()


def corrections(fusion):
    return " ".join(
        text for text in messages(fusion.notices) if text.startswith("Found and corrected")
    )


@pytest.mark.parametrize(
    ("spoil", "words", "allowed"),
    [
        (lenses_apart, "bands of the sharp image", 8),
        (spectrometers_apart, "7 bands of the coarse image", 8),
        (jitter_of_columns, "columns of the coarse image that jitter", 8),
        (stripes_of_gain, "along the columns", 8),
        (stripes_of_offset_in_rows, "along the rows", 9),
        (seam, "steps at a seam", 2),
        (haze_to_one_side, "varies across", 1),
        (spikes, "spikes", 0.5),
        (wrapped, "wrapped around", 0.1),
    ],
)
@pytest.mark.slow
def test_a_defect_is_undone_and_named(spoil, words, allowed):
    """The pair is so clean that the first five would cost 17 to 28 dB."""
    corrected = fuse(*spoil(np.random.default_rng(0)))
    assert words in corrections(corrected)
    assert loss(corrected, INNER) < allowed


def test_the_flags_leave_a_defect_alone():
    rng = np.random.default_rng(0)
    hsi, msi = jitter_of_columns(rng)[0], seam(rng)[1]
    assert not corrections(fuse(hsi, msi, method="glp", align="none", screen=False))


def test_a_sound_pair_has_no_defect():
    assert not corrections(unspoilt())


@pytest.mark.slow
@pytest.mark.parametrize("spoil", [seam, jitter_of_columns, stripes_of_gain])
def test_tiles_undo_a_defect_about_as_well_as_the_whole_image(spoil):
    pair = spoil(np.random.default_rng(0))
    whole, tiled = fuse(*pair), fuse(*pair, tile_size=64, jobs=1)
    assert loss(tiled, INNER) < loss(whole, INNER) + 1.5


@pytest.mark.parametrize("method", ["fctn", "glp"])
def test_negative_values_are_neither_taken_for_wrapped_counts_nor_clipped(method):
    haze, msi = (
        np.percentile(coarse(), 30, axis=(0, 1)),
        ndimage.gaussian_filter(sharp(), (0.3, 0.3, 0)),
    )
    fused = fuse(np.rint(10_000 * (coarse() - haze)), msi, method=method)
    assert not corrections(fused)
    truth = 10_000 * (TRUTH - haze)
    assert fused.data[truth < -300].mean() == pytest.approx(truth[truth < -300].mean(), rel=0.1)
    assert not (fused.data == 0).any()
