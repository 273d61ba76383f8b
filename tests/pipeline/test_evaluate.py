import numpy as np
import pytest

from hsisr_cli import evaluate
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.pipeline.records import make_record
from hsisr_cli.raster import Cube, Metadata
from tests.pipeline.pairs import FINE_GRID, placed
from tests.scenes import add_noise, fields, psnr

REFERENCE = fields()
FUSED = add_noise(REFERENCE, 30, np.random.default_rng(0))


def with_ratio(data, ratio):
    return Cube(data, Metadata(record=make_record("fuse", ratio=ratio)))


def test_the_ratio_is_the_argument_or_else_a_record_and_never_a_default():
    at_one = evaluate(REFERENCE, FUSED, ratio=1).ergas
    reference, fused = with_ratio(REFERENCE, 2), with_ratio(FUSED, 4)
    assert evaluate(reference, fused, ratio=2.5).ergas == pytest.approx(at_one / 2.5)
    assert evaluate(reference, FUSED).ergas == pytest.approx(at_one / 2)
    conflicting = evaluate(reference, fused)
    assert conflicting.ergas == pytest.approx(at_one / 4)
    assert "belong together" in conflicting.notes[0]
    unknown = evaluate(REFERENCE, FUSED)
    assert unknown.ergas is None
    assert "--ratio" in unknown.notes[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ratio": 0.125}, "Did you mean 8"),
        ({"ratio": np.nan}, "at least 1"),
        ({"peak": "dtype"}, "band, global"),
        ({"peak": 0}, "above zero"),
    ],
)
def test_impossible_arguments(arguments, message):
    with pytest.raises(UsageError, match=message):
        evaluate(REFERENCE, FUSED, **arguments)


def test_unsigned_masked_and_flat_arrays():
    reference, fused = ((1000 * cube).astype(np.uint16) for cube in (REFERENCE, FUSED))
    assert evaluate(reference, fused).psnr == pytest.approx(psnr(1.0 * reference, 1.0 * fused))
    masked = np.ma.masked_array(reference, np.indices(reference.shape)[0] < 8)
    assert evaluate(masked, fused).psnr == pytest.approx(evaluate(reference[8:], fused[8:]).psnr)
    flat = evaluate(reference[..., 0], fused[..., 0])
    assert flat.psnr == pytest.approx(evaluate(reference, fused).per_band.psnr[0])


@pytest.mark.parametrize(
    ("where", "value", "note"),
    [
        (np.s_[:12], np.nan, "missing at 480 pixels (25%)"),
        (np.s_[..., 2:5], np.nan, "lacks bands 3-5"),
        (np.s_[0, 0], 0, "zero at 1 pixel "),
    ],
)
def test_a_result_that_dodges_the_comparison_is_exposed(where, value, note, caplog):
    fused = FUSED.copy()
    fused[where] = value
    [said] = evaluate(REFERENCE, fused, ratio=4).notes
    assert note in said
    assert said in caplog.text


def test_georeferenced_images_are_compared_where_they_overlap():
    reference = placed(REFERENCE[:40], FINE_GRID)
    scores = evaluate(reference, placed(FUSED[8:, 5:], FINE_GRID.window(8, 5)), ratio=4)
    assert scores.psnr == pytest.approx(psnr(REFERENCE[8:40, 5:], FUSED[8:40, 5:]))
    assert "32 × 35 pixels, from row 8, column 5" in scores.notes[0]


def test_doubtful_grids_and_wavelengths_are_noted():
    rising = tuple(np.linspace(400, 900, 24))
    reference = placed(REFERENCE, FINE_GRID, wavelengths=rising)
    fused = placed(FUSED, FINE_GRID.window(0.5, 0), wavelengths=np.add(rising, [9] + [0] * 23))
    grids, wavelengths = evaluate(reference, fused, ratio=4).notes
    assert "different grids" in grids
    assert "400 nm" in wavelengths


def test_the_same_wavelengths_in_another_order_are_matched():
    rising = tuple(np.linspace(400, 900, 24))
    reference = placed(REFERENCE, FINE_GRID, wavelengths=rising)
    fused = placed(FUSED[..., ::-1], FINE_GRID, wavelengths=rising[::-1])
    assert evaluate(reference, fused, ratio=4).psnr == pytest.approx(psnr(REFERENCE, FUSED))


@pytest.mark.parametrize(
    ("fused", "message"),
    [
        (FUSED[..., :5], "same bands"),
        (FUSED[::4, ::4], "48 × 40 × 24.*12 × 10 × 24"),
        (FUSED.transpose(2, 0, 1), "--result-axes"),
        (placed(FUSED, FINE_GRID.window(100, 0)), "do not overlap"),
    ],
)
def test_cubes_that_cannot_be_compared(fused, message):
    with pytest.raises(HsisrError, match=message):
        evaluate(placed(REFERENCE, FINE_GRID), fused)
