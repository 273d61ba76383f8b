import logging

import numpy as np
import pytest
from scipy import ndimage

from hsisr_cli import fuse
from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import messages
from hsisr_cli.sensing.screening.reasons import Reason
from tests.pipeline.pairs import placed
from tests.pipeline.spoiling import (
    BANDS,
    COLS,
    RATIO,
    RESPONSE,
    ROWS,
    SIDE,
    TRUTH,
    away_from,
    coarse,
    disc,
    displaced,
    loss,
    missing,
    reasons,
    sharp,
    unspoilt,
)
from tests.scenes import fields, psnr

SPOT = disc(40, 60, 14)


def covered(image, spot, value):
    return np.where(spot[..., None], value, image)


@pytest.mark.parametrize(
    ("spot", "value"),
    [
        (SPOT, 1.5),
        (disc(70, 30, 3), 1.5),
        (disc(2, 50, 9), 1.5),
        (SPOT, 0.3 * sharp()),
        (SPOT, sharp(fields(SIDE, SIDE, seed=4))),
    ],
    ids=["cloud", "speck", "cloud at the edge", "shadow", "changed"],
)
@pytest.mark.slow
def test_a_fault_in_the_sharp_image_stays_local_and_gives_way_to_the_coarse_one(spot, value):
    fusion = fuse(coarse(), covered(sharp(), spot, value + 0.01 * sharp()))
    assert loss(fusion, away_from(spot)) < 0.5
    assert (reasons(fusion)[spot] > 0).mean() > 0.9
    assert not reasons(fusion)[away_from(spot)].any()
    plain = fuse(coarse(), sharp(), method="bicubic").data
    assert np.abs(fusion.data - TRUTH)[spot].mean() < 1.2 * np.abs(plain - TRUTH)[spot].mean()


def test_without_screening_a_speck_does_harm_everywhere():
    speck = disc(70, 30, 3)
    assert loss(fuse(coarse(), covered(sharp(), speck, 1.5), screen=False), away_from(speck)) > 2


def test_a_cloud_in_the_coarse_image_stays_there_and_does_not_ring():
    fusion = fuse(coarse(covered(TRUTH, SPOT, 1.5)), sharp())
    assert loss(fusion, away_from(SPOT)) < 0.5
    assert (reasons(fusion)[SPOT] == Reason.COARSE_FAULT).all()
    np.testing.assert_allclose(fusion.data[disc(40, 60, 6)], 1.5, atol=0.03)
    assert TRUTH.min() - 0.05 < fusion.data.min() < fusion.data.max() < 1.55


def test_clouds_and_an_offset_do_not_hide_each_other():
    fusion = fuse(coarse(displaced(-6, 5)), covered(sharp(), SPOT, 1.5 + 0.01 * sharp()))
    assert fusion.sensors.blur.shift == pytest.approx((-6, 5), abs=0.15)
    assert loss(fusion, away_from(SPOT | (ROWS < 6) | (COLS > SIDE - 6))) < 1


def test_small_objects_of_a_rare_material_are_no_fault():
    aircraft = np.zeros((SIDE, SIDE), bool)
    for row, col in ((20, 30), (61, 77), (90, 14)):
        aircraft[row - 3 : row + 4, col] = aircraft[row, col - 3 : col + 4] = True
    scene = covered(TRUTH, aircraft, 1.4 + 0.5 * np.sin(np.arange(BANDS) / 2))
    fusion = fuse(coarse(scene), sharp(scene))
    assert not reasons(fusion).any()
    np.testing.assert_allclose(
        fusion.data[aircraft] @ RESPONSE.T, scene[aircraft] @ RESPONSE.T, rtol=0.1
    )


@pytest.mark.parametrize("value", [0, -9999, 65535, -3.4e38])
@pytest.mark.parametrize("image", ["lr", "hr"])
def test_undeclared_fill_becomes_nodata(image, value):
    blocks = (ROWS // RATIO + COLS // RATIO < 9) | (COLS // RATIO == 20)
    hsi, msi = coarse(), sharp()
    if image == "lr":
        hsi[blocks[::RATIO, ::RATIO]] = value
    else:
        msi[blocks] = value
    fusion = fuse(hsi, msi)
    corner = blocks & (COLS < 60)
    assert missing(fusion)[corner].all()
    assert (reasons(fusion)[corner] == Reason.FILL).all()
    assert reasons(fusion)[blocks].all()
    assert not missing(fusion)[~blocks].any()
    assert loss(fusion, away_from(blocks)) < 0.5


def test_flags_and_dead_detectors_in_single_bands_spoil_nothing_else():
    hsi, msi = coarse(), sharp()
    hsi[:, 7, 3], hsi[:, 19, 11], hsi[5, 5, 20], msi[60, 60, 1] = 0, 0, 32767, 40
    fusion = fuse(hsi, msi)
    assert loss(fusion, ~disc(60, 60, 8)) < 1
    assert np.unique(np.argwhere(np.isnan(fusion.data)) // (4, 4, 1), axis=0).tolist() == [
        [5, 5, 20]
    ]
    assert np.nanmax(fusion.data) < 1.2 * TRUTH.max()


def test_a_band_from_outside_the_spectrum_is_set_aside_by_name():
    thermal = 290 + ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 50, (SIDE, SIDE)), 4)
    thermal += np.random.default_rng(1).normal(0, 0.3, thermal.shape)
    names = ("blue", "green", "red", "nir", "thermal")
    fusion = fuse(coarse(), placed(np.dstack([sharp(), thermal]), None, band_names=names))
    assert "band 5 (thermal)" in fusion.notices[0].message
    np.testing.assert_allclose(fusion, unspoilt(), atol=2e-3)


@pytest.mark.parametrize("gamma", [1.8, 2.4])
def test_a_gamma_is_undone(gamma):
    fusion = fuse(coarse(), 255 * sharp() ** (1 / gamma))
    assert fusion.sensors.gamma == pytest.approx(gamma, abs=0.2)
    assert loss(fusion) < 0.5
    assert unspoilt().sensors.gamma == 1


def test_clipped_highlights_get_their_light_back():
    scene = covered(TRUTH, disc(50, 50, 4) | disc(20, 90, 3), 1.3 * TRUTH.max())
    clipped = np.minimum(sharp(scene), 1.05 * TRUTH.max())
    fused = fuse(coarse(scene), clipped).data
    np.testing.assert_allclose(fused[disc(50, 50, 3)].mean(), 1.3 * TRUTH.max(), rtol=0.07)


def test_vignetting_misleads_neither_the_response_nor_the_levels():
    haze = 0.3 * np.hypot(ROWS / SIDE - 0.5, COLS / SIDE - 0.3)[..., None]
    fusion = fuse(coarse(), sharp() + haze * [2, 1.5, 1, 0.5])
    assert fusion.sensors.gain == pytest.approx(1, abs=0.1)
    assert psnr(TRUTH, fusion.data) > 41
    assert not reasons(fusion).any()


def test_white_as_nodata_leaves_no_pinholes_but_a_collar_stays():
    photo = np.round(240 * sharp() / sharp().max())
    highlight = photo[..., 0] == photo[20:, :, 0].max()
    photo[highlight], photo[60, 61, 0], photo[:10] = np.nan, np.nan, np.nan
    fusion = fuse(coarse(), placed(photo, None, nodata=255))
    np.testing.assert_array_equal(missing(fusion), ROWS < 10)


@pytest.mark.parametrize("method", ["fctn", "guided"])
def test_no_value_is_negative_and_shadows_keep_their_level(method):
    jitter = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(2, SIDE, SIDE)), (0, 2, 2)
    )
    floor = np.quantile(TRUTH, 0.3)
    hsi = np.abs(coarse(np.maximum(displaced(*jitter / jitter.std()) - floor, 0)))
    fused = fuse(hsi, sharp(np.maximum(TRUTH - floor, 0)), method=method).data
    assert np.nanmin(fused) >= 0
    assert np.nanmean(fused) == pytest.approx(hsi.mean(), rel=0.02)


def test_a_wrong_response_is_named_though_some_bands_fit():
    (warning,) = messages(
        fuse(coarse(), sharp(), srf=RESPONSE[[0, 3, 2, 1]], method="bicubic").notices
    )
    assert "does not fit bands 2, 4" in warning


def test_what_was_set_aside_is_said_and_strict_refuses_it(caplog):
    caplog.set_level(logging.INFO)
    msi = placed(covered(sharp(), disc(56, 56, 20), 1.5 + 0.01 * sharp()), None, "s2.tif")
    assert "for cloud, shadow or bad values in s2.tif" in fuse(coarse(), msi).notices[0].message
    with pytest.raises(HsisrError, match=r"strict.*Not sharpened"):
        fuse(coarse(), msi, strict=True)
    assert psnr(TRUTH, fuse(coarse(), sharp(), strict=True).data) > 35
