import numpy as np
import pytest

from hsisr_cli.sensing.noise import informative_bands
from tests.scenes import fields

GROUND = fields(40, 40, 12)
GROUND = (GROUND - GROUND.mean(axis=(0, 1))) / GROUND.std(axis=(0, 1))
NOISE = np.random.default_rng(0).normal(size=GROUND.shape)


def left_out(cube, wavelengths=None):
    return np.flatnonzero(~informative_bands([cube], np.ones(12), wavelengths)).tolist()


def cube_of(contrasts):
    """Unit noise, on ground with a contrast of 10 in every other band."""
    return GROUND * [contrasts.get(band, 10) for band in range(12)] + NOISE


def test_bands_of_noise_are_left_out_and_a_faint_band_is_kept():
    cube = cube_of({2: 0, 3: 0.5, 7: 4})
    cube[:5, :9] = np.nan
    assert left_out(cube) == [2, 3]


def test_a_faint_band_is_left_out_only_where_water_vapour_absorbs():
    wavelengths = np.arange(1000, 2200, 100)
    assert left_out(cube_of({1: 4, 4: 4}), wavelengths) == [4]


def test_garbage_that_bands_share_is_left_out_though_it_is_above_their_noise():
    cube = cube_of({5: 0, 6: 0})
    cube[..., 5:7] += 20 * NOISE[..., :1]
    assert left_out(cube) == [5, 6]


@pytest.mark.parametrize("contrast", [0.5, 1, 1000])
def test_bands_that_are_all_alike_are_all_kept(contrast):
    assert left_out(contrast * GROUND + NOISE) == []
