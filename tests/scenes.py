"""Small generated scenes with a known answer."""

import numpy as np

from hsisr_cli.progress import no_progress
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.estimation import estimate_sensors
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.scene import survey_scene
from hsisr_cli.solvers.method import parse_parameters
from hsisr_cli.solvers.problem import pose_problem
from hsisr_cli.solvers.registry import find_method


def fields(rows=48, cols=40, bands=24, seed=0):
    """Sharp-edged fields of five materials with smooth spectra, under uneven light."""
    rng = np.random.default_rng(seed)
    position = np.linspace(0, 1, bands)
    waves = np.cos(np.pi * np.arange(4)[:, None] * position)
    materials = 0.5 + 0.12 * rng.uniform(-1, 1, (5, 4)) @ waves
    row, col = np.mgrid[:rows, :cols]
    centres = rng.uniform(0, 1, (max(6, rows * cols // 80), 2)) * (rows, cols)
    distance = (row[..., None] - centres[:, 0]) ** 2 + (col[..., None] - centres[:, 1]) ** 2
    light = 1 + 0.1 * np.sin(row / 3) * np.cos(col / 5)
    return materials[distance.argmin(axis=2) % 5] * light[..., None]


def broad_response(msi_bands, hsi_bands):
    """Each MSI band is the mean of a run of HSI bands."""
    owner = np.arange(hsi_bands) * msi_bands // hsi_bands
    response = (owner == np.arange(msi_bands)[:, None]).astype(float)
    return response / response.sum(axis=1, keepdims=True)


def add_noise(image, snr, rng):
    if snr is None:
        return image
    return image + rng.normal(0, np.sqrt(np.mean(image**2) / 10 ** (snr / 10)), image.shape)


def observe(reference, blur, response, snr=35, seed=0):
    rng = np.random.default_rng(seed)
    hsi, msi = blur.degrade(reference), reference @ response.T
    return Pair(add_noise(hsi, snr, rng), add_noise(msi, snr, rng))


def posed(pair, blur, response, seed=0, **options):
    """The problem for a pair with known sensors, and the scale that restores its units."""
    sensors = estimate_sensors([pair], blur.ratio, response=response, blur=blur, shift=blur.shift)
    scene = survey_scene([pair], sensors, **options)
    return pose_problem(pair, scene, seed), scene.scale


def small_problem(rows=48, cols=40, bands=24, msi_bands=4, ratio=4, snr=35, blur=None):
    """A problem and its answer, in the problem's units."""
    reference = fields(rows, cols, bands)
    blur, response = blur or Blur.box(ratio), broad_response(msi_bands, bands)
    problem, scale = posed(observe(reference, blur, response, snr), blur, response)
    return problem, reference / scale


def solve(name, problem, **settings):
    method = find_method(name)
    return method.solve(problem, parse_parameters(method.parameters, settings, name), no_progress)


def psnr(reference, estimate):
    errors = np.mean((reference - estimate) ** 2, axis=(0, 1))
    return np.mean(10 * np.log10(reference.max(axis=(0, 1)) ** 2 / errors))
