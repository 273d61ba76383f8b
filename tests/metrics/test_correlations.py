"""Each against a plain version of its definition, or a value worked by hand."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import convolve2d

import hsisr
from tests.scenes import fields

TRUTH = fields(70, 45, 3)
NOISY = np.random.default_rng(0).normal(1.1 * TRUTH, 0.05)


def pearson(x, y):
    return np.corrcoef(x.ravel(), y.ravel())[0, 1]


@pytest.mark.parametrize("border", [0, 3])
def test_against_their_definitions(border):
    scores = hsisr.evaluate(TRUTH, NOISY, metrics="all", border=border, axes="hwc")
    x, y = (image[border : 70 - border, border : 45 - border] for image in (TRUTH, NOISY))
    a, b = (sliding_window_view(image, (8, 8), (0, 1)).reshape(-1, 64) for image in (x, y))
    ma, mb = a.mean(axis=1), b.mean(axis=1)
    covariance = ((a - ma[:, None]) * (b - mb[:, None])).mean(axis=1)
    indices = 4 * covariance * ma * mb / ((a.var(axis=1) + b.var(axis=1)) * (ma**2 + mb**2))
    laplacian = np.array([[-1, -1, -1], [-1, 8, -1], [-1, -1, -1]])
    bands = list(zip(x.transpose(2, 0, 1), y.transpose(2, 0, 1), strict=True))
    edges = [[convolve2d(band, laplacian, "valid") for band in pair] for pair in bands]
    assert scores.uiqi == pytest.approx(indices.mean())
    assert scores.cc == pytest.approx(np.mean([pearson(*pair) for pair in bands]))
    assert scores.scc == pytest.approx(np.mean([pearson(*pair) for pair in edges]))
    assert scores.cube_psnr == pytest.approx(10 * np.log10(x.max() ** 2 / np.mean((x - y) ** 2)))


def test_a_doubled_image_by_hand_and_despite_a_gap():
    doubled = 2 * TRUTH
    doubled[30:34, 20:22] = np.nan
    scores = hsisr.evaluate(TRUTH, doubled, metrics=["uiqi"], axes="hwc")
    # Both the contrast and the brightness agree by 2·2 / (1 + 2²).
    assert (scores.uiqi, scores.cc, scores.scc) == pytest.approx((0.64, 1, 1))


def test_hqnr_by_hand():
    lr, hr, truth = hsisr.simulate(fields(64, 64, 8), ratio=4, snr_hsi="none", snr_msi="none")
    right = hsisr.evaluate(truth, lr=lr, hr=hr)
    assert (right.d_lambda_khan, right.hqnr) == pytest.approx((0, 1 - right.d_s), abs=1e-6)
    tinted = truth.data * np.linspace(0.9, 1.1, 8)
    wrong = hsisr.evaluate(tinted, lr=lr, hr=hr)
    q2n = hsisr.evaluate(lr.data, tinted.reshape(16, 4, 16, 4, 8).mean(axis=(1, 3))).q2n
    assert wrong.hqnr == pytest.approx(q2n * (1 - wrong.d_s))
    assert wrong.hqnr < right.hqnr
