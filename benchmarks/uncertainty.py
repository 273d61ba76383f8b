"""How well our methods know their errors: ``python -m benchmarks.uncertainty [DATASET]...``."""

import sys

import numpy as np
from scipy.stats import spearmanr

import hsisr_cli as hsisr

STANDARD_ERRORS = 2


def calibration(dataset: str, method: str) -> tuple[float, float, float]:
    """The interval's coverage, and the rank correlation with the error by value and by pixel."""
    lr, hr, reference = hsisr.simulate(dataset)
    fused = hsisr.fuse(lr, hr, method=method, uncertainty=True)
    error, predicted = np.abs(fused.data - reference.data), fused.uncertainty
    by_pixel = (np.linalg.norm(cube, axis=2) for cube in (error, predicted))
    return (
        np.mean(error <= STANDARD_ERRORS * predicted),
        spearmanr(error, predicted, axis=None).statistic,
        spearmanr(*by_pixel, axis=None).statistic,
    )


if __name__ == "__main__":
    print(f"{'data set':16}{'method':8}{'covered':>10}{'by value':>10}{'by pixel':>10}")
    for name in sys.argv[1:] or ["indian-pines"]:
        for method in ("fctn", "guided"):
            print(
                f"{name:16}{method:8}"
                + "{:10.1%}{:10.2f}{:10.2f}".format(*calibration(name, method))
            )
