"""How well `guided` knows its own errors: ``python -m benchmarks.uncertainty [DATASET]...``."""

import sys

import numpy as np
from scipy.stats import norm, spearmanr

import hsisr_cli as hsisr

LEVEL = 0.9


def calibration(dataset: str) -> tuple[float, float, float]:
    """The interval's coverage, and the rank correlation with the error by value and by pixel."""
    lr, hr, reference = hsisr.simulate(dataset)
    fused = hsisr.fuse(lr, hr, method="guided", uncertainty=True)
    error, predicted = np.abs(fused.data - reference.data), fused.uncertainty
    by_pixel = (np.linalg.norm(cube, axis=2) for cube in (error, predicted))
    return (
        np.mean(error <= norm.ppf((1 + LEVEL) / 2) * predicted),
        spearmanr(error, predicted, axis=None).statistic,
        spearmanr(*by_pixel, axis=None).statistic,
    )


if __name__ == "__main__":
    print(f"{'data set':16}{'covered':>10}{'by value':>10}{'by pixel':>10}")
    for name in sys.argv[1:] or ["indian-pines"]:
        print("{:16}{:10.1%}{:10.2f}{:10.2f}".format(name, *calibration(name)))
