"""Cut patches, train a small model, and print one LaTeX table of it and four rivals.

    python examples/paper_table.py FOLDER

docs/own-methods.md takes the same steps on the command line.
"""

import sys
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat
from scipy.ndimage import gaussian_filter, zoom

import hsisr

RATIO, PEAK = 4, 10_000
NEAREST = (
    "import sys, numpy as np; "
    f"np.save(sys.argv[2], np.load(sys.argv[1]).repeat({RATIO}, 0).repeat({RATIO}, 1))"
)


def parts(lr, hr):
    """The enlarged coarse image, and the sharp image's detail."""
    enlarged = zoom(lr, (RATIO, RATIO, 1), order=1, mode="nearest", grid_mode=True)
    return enlarged, hr - gaussian_filter(hr, (RATIO / 2, RATIO / 2, 0))


def train(path):
    """Least squares, from the sharp image's detail to what the enlarged image lacks."""
    gram = cross = 0
    with h5py.File(path) as file:
        for sample in zip(file["ms"], file["pan"], file["gt"], strict=True):
            lr, hr, truth = (image.transpose(1, 2, 0) for image in sample)
            enlarged, detail = parts(lr, hr)
            gram += np.einsum("ijk,ijl->kl", detail, detail)
            cross += np.einsum("ijk,ijl->kl", detail, truth - enlarged)
    return np.linalg.solve(gram, cross)


def model(lr, hr, weights):
    enlarged, detail = parts(lr, hr)
    return enlarged + detail @ weights


def main(folder):
    split = {"patches": 32, "stride": 16, "test": (0, 0, 64, 64)}
    patches, test = hsisr.simulate(
        "indian-pines", output=folder, ratio=RATIO, psf="bicubic", **split
    )
    # This stands in for the result that a rival's authors would send.
    with h5py.File(test) as file:
        savemat(folder / "0.mat", {"sr": file["lms"][0].transpose(1, 2, 0) / PEAK})
    table = hsisr.benchmark(
        test,
        {"bicubic": "bicubic", "glp": "glp", "Ours": partial(model, weights=train(patches))},
        parameters={"tuning": "noise-aware"},
        commands={"Nearest": [sys.executable, "-c", NEAREST, "{lr}", "{out}"]},
        command_format="npy",
        results={"Sent": folder / "{scene}.mat"},
        result_scale={"Sent": f"0-1:0-{PEAK}"},
        peak=PEAK,
    )
    print(table.to_text("latex"))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
