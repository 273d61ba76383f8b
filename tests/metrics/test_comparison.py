import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from hsisr_cli.catalog import load_catalog, open_dataset
from hsisr_cli.errors import HsisrError
from hsisr_cli.metrics.scores import compare
from hsisr_cli.raster import Cube, Metadata

METRICS = ("psnr", "sam", "ergas", "q2n", "rmse", "ssim")


def score(reference, estimate, ratio=8, **options):
    return compare(Cube(reference), Cube(estimate), ratio=ratio, **options)


def values(scores, metrics=METRICS):
    return [getattr(scores, metric) for metric in metrics]


def patterned(*shape):
    i, j, b = np.indices(shape)
    reference = 1000.0 + (37 * i + 11 * j * j + 53 * b + 7 * i * b) % 900
    return reference, reference + (13 * i * j + 29 * b * b + 5 * j) % 201 - 100 + 10 * (b % 3)


def conjugate(x):
    return np.concatenate([x[..., :1], -x[..., 1:]], axis=-1)


def hypercomplex_product(x, y):
    if x.shape[-1] == 1:
        return x * y
    (a, b), (c, d) = np.split(x, 2, axis=-1), np.split(y, 2, axis=-1)
    first = hypercomplex_product(a, c) - hypercomplex_product(conjugate(d), b)
    second = hypercomplex_product(conjugate(a), conjugate(d)) + hypercomplex_product(
        c, conjugate(b)
    )
    return np.concatenate([first, second], axis=-1)


def plain_q2n(reference, estimate):
    rows, cols, bands = reference.shape
    filler = np.ones((1024, 2 ** int(np.ceil(np.log2(bands))) - bands))
    padding = ((0, -rows % 32), (0, -cols % 32), (0, 0))
    cubes = [np.pad(cube, padding, mode="symmetric") for cube in (reference, estimate)]
    blocks = []
    for row in range(0, rows, 32):
        for col in range(0, cols, 32):
            x, y = (cube[row : row + 32, col : col + 32].reshape(1024, -1) for cube in cubes)
            a, b = (np.hstack([(z - x.mean(0)) / x.std(0, ddof=1) + 1, filler]) for z in (x, y))
            covariance = hypercomplex_product(a - a.mean(0), conjugate(b - b.mean(0))).mean(0)
            norm_a, norm_b = np.linalg.norm(a.mean(0)), np.linalg.norm(b.mean(0))
            contrast = 2 * np.linalg.norm(covariance) / (a.var(0).sum() + b.var(0).sum())
            blocks.append(contrast * 2 * norm_a * norm_b / (norm_a**2 + norm_b**2))
    return np.mean(blocks)


def plain_ssim_map(x, y):
    def smooth(image):
        return gaussian_filter(image, (1.5, 1.5, 0), radius=(5, 5, 0))[5:-5, 5:-5]

    c1, c2 = (0.01 * np.nanmax(x, axis=(0, 1))) ** 2, (0.03 * np.nanmax(x, axis=(0, 1))) ** 2
    mx, my = smooth(x), smooth(y)
    covariance, variances = smooth(x * y) - mx * my, smooth(x * x + y * y) - mx**2 - my**2
    return (2 * mx * my + c1) * (2 * covariance + c2) / ((mx**2 + my**2 + c1) * (variances + c2))


def plain_pixel_metrics(x, y):
    """PSNR, SAM, ERGAS at ratio 8 and RMSE of (pixels, bands) spectra."""
    errors = np.mean((x - y) ** 2, axis=0)
    cosines = np.sum(x * y, axis=1) / np.linalg.norm(x, axis=1) / np.linalg.norm(y, axis=1)
    return [
        np.mean(10 * np.log10(x.max(axis=0) ** 2 / errors)),
        np.degrees(np.arccos(cosines.clip(-1, 1))).mean(),
        100 / 8 * np.sqrt(np.mean(errors / x.mean(axis=0) ** 2)),
        np.sqrt(errors.mean()),
    ]


@pytest.mark.parametrize(
    ("shape", "from_matlab"),
    [
        ((32, 32, 4), (30.0536007185, 2.1232784474, 0.5159916767, 0.9748898004)),
        ((64, 32, 8), (30.0878087080, 2.0941012039, 0.5131231923, 0.9750951635)),
        ((40, 50, 5), (30.1201107784, 2.0350751727, 0.5110259660, 0.9757220114)),
        ((64, 64, 31), (30.1068606622, 2.2405688014, 0.5116745750, 0.9751774806)),
        ((64, 64, 103), (30.1002122037, 2.2560431529, 0.5121841293, 0.9753433237)),
    ],
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_metrics_equal_the_fields_matlab_code(shape, from_matlab, dtype):
    scores = score(*(cube.astype(dtype) for cube in patterned(*shape)))
    assert values(scores)[:4] == pytest.approx(from_matlab, abs=1e-8)


def test_metrics_equal_the_fields_matlab_code_on_indian_pines():
    scene = open_dataset(load_catalog().dataset("indian-pines")).read().astype(np.float64)
    means = np.floor(scene.reshape(18, 8, 18, 8, 200).mean(axis=(1, 3)))
    scores = score(scene, means.repeat(8, axis=0).repeat(8, axis=1))
    expected = (28.6735465687, 3.2894577920, 0.8983719897, 0.5794938029)
    assert values(scores)[:4] == pytest.approx(expected, abs=1e-8)


def test_ssim_equals_scikit_image():
    # structural_similarity, by band, with gaussian_weights and without use_sample_covariance.
    assert score(*patterned(40, 50, 5)).ssim == pytest.approx(0.9660842816825, abs=1e-10)


@given(
    rows=st.sampled_from([11, 15, 33, 64, 257, 290]),
    cols=st.sampled_from([12, 31, 45, 258]),
    bands=st.integers(2, 5),
)
def test_summing_over_windows_equals_the_whole_array_formulas(rows, cols, bands):
    rng = np.random.default_rng(rows + cols)
    x = rng.uniform(0.1, 1, (rows, cols, bands))
    y = x + rng.normal(0, 0.1, x.shape)
    scores = score(x, y)
    expected = plain_pixel_metrics(x.reshape(-1, bands), y.reshape(-1, bands))
    assert values(scores, ("psnr", "sam", "ergas", "rmse")) == pytest.approx(expected, rel=1e-9)
    assert scores.q2n == pytest.approx(plain_q2n(x, y), rel=1e-10)
    assert scores.per_band.ssim == pytest.approx(plain_ssim_map(x, y).mean(axis=(0, 1)), rel=1e-10)


def test_values_worked_by_hand():
    reference = np.tile([100.0, 200.0], (4, 4, 1))
    estimate = reference + np.array([10, -40])
    scores = score(reference, estimate, ratio=4)
    assert scores.ergas == pytest.approx(25 * np.sqrt((0.1**2 + 0.2**2) / 2))
    assert scores.per_band.rmse == pytest.approx([10, 40])
    for peak, ratios in (("band", (10, 5)), ("global", (20, 5)), (1000, (100, 25))):
        psnr = score(reference, estimate, peak=peak).per_band.psnr
        assert psnr == pytest.approx(20 * np.log10(ratios))
    assert scores.ssim is None


@pytest.mark.parametrize("flat", [False, True])
def test_identical_cubes_score_perfectly(flat):
    cube = np.full((40, 40, 3), 0.1) if flat else patterned(40, 40, 3)[0] / 7
    assert values(score(cube, cube)) == [np.inf, 0, 0, pytest.approx(1), 0, 1]


def test_only_rmse_depends_on_the_units():
    x, y = patterned(40, 50, 5)
    plain, small = score(x, y), score(x * 1e-4, y * 1e-4)
    assert values(small) == pytest.approx(np.multiply(values(plain), [1, 1, 1, 1, 1e-4, 1]))


def test_missing_pixels_enter_no_metric():
    x, y = patterned(70, 50, 4)
    x[:40, :36], x[50, 3, 1], y[60:62, 20:23, 2] = np.nan, np.nan, np.nan
    valid = np.isfinite(x + y).all(axis=2)
    scores = score(x, y)
    expected = plain_pixel_metrics(x[valid], y[valid])
    assert values(scores, ("psnr", "sam", "ergas", "rmse")) == pytest.approx(expected)
    masked = [np.where(valid[..., None], cube, np.nan) for cube in (x, y)]
    assert scores.ssim == pytest.approx(np.nanmean(plain_ssim_map(*masked)))
    assert (scores.coverage.missing_pixels, scores.coverage.unfilled_pixels) == (40 * 36 + 1, 6)

    x[~valid] *= 1e6
    y[~valid] *= -1e6
    assert values(score(x, y)) == values(scores)


def test_a_missing_block_leaves_the_q2n_of_the_others():
    x, y = patterned(64, 64, 4)
    y[:32] = np.nan
    assert score(x, y).q2n == pytest.approx(plain_q2n(x[32:], y[32:]))


def test_dead_bands_are_set_aside_before_pixels_are():
    x, y = patterned(40, 40, 8)
    live = [0, 3, 5]
    expected = values(score(x[..., live], y[..., live]))
    x[..., 1], x[..., 2], x[2:, :, 6], y[..., 7] = np.nan, 0, np.nan, np.nan
    scores = compare(Cube(x, Metadata(bad_bands=(4,))), Cube(y), ratio=8)
    assert values(scores) == pytest.approx(expected)
    assert (scores.coverage.dead_bands, scores.coverage.unfilled_bands) == ((1, 2, 4, 6), (7,))
    assert np.flatnonzero(~np.isnan(scores.per_band.psnr)).tolist() == live


def test_a_result_cannot_excuse_a_band_by_marking_it_bad():
    x, y = patterned(32, 32, 4)
    assert compare(Cube(x), Cube(y, Metadata(bad_bands=(1,)))).psnr == score(x, y).psnr


def test_sam_skips_a_zero_reference_but_charges_a_zero_estimate():
    x = patterned(4, 5, 3)[0]
    y = 2 * x
    x[0, :2], y[1, 0] = 0, 0
    scores = score(x, y)
    assert scores.sam == pytest.approx(90 / 18)
    assert (scores.coverage.zero_reference_pixels, scores.coverage.zero_fused_pixels) == (2, 1)


@pytest.mark.parametrize(
    ("reference", "estimate", "message"),
    [(np.nan, 1, "nothing to compare"), (0, 1, "missing or zero"), (1, np.nan, "No pixel")],
)
def test_nothing_to_compare_is_an_error(reference, estimate, message):
    with pytest.raises(HsisrError, match=message):
        score(np.full((8, 8, 2), float(reference)), np.full((8, 8, 2), float(estimate)))


@pytest.mark.parametrize(
    ("gain", "level", "peak"),
    [(1, 0, "band"), (1, 1e3, "band"), (1e25, 0, "band"), (1e-25, 0, "global"), (1e4, 0, 1.0)],
)
def test_large_images_score_in_float32_as_in_float64(monkeypatch, gain, level, peak):
    monkeypatch.setattr("hsisr_cli.metrics.patches.LARGEST_IN_DOUBLE", 0)
    single = [(gain * image + level).astype(np.float32) for image in patterned(270, 45, 5)]
    single[0][:40, :20] = single[1][:40, :20] = single[0].max()
    found, wanted = (score(*(x.astype(t) for x in single), peak=peak) for t in ("f4", "f8"))
    assert values(found) == pytest.approx(values(wanted), rel=2e-6, abs=0)
