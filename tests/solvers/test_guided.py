import numpy as np
import pytest
from scipy import ndimage

import hsisr_cli
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.solvers.guided.bright import Perceptron
from tests.scenes import broad_response, observe, psnr, small_problem, solve


def test_the_perceptrons_gradients_equal_finite_differences():
    rng = np.random.default_rng(0)
    network = Perceptron(3, 2, rng)
    network.layers = [
        (weights.astype(float), bias + 0.1 * rng.normal(size=bias.shape))
        for weights, bias in network.layers
    ]
    inputs, scales, targets = (rng.normal(size=shape) for shape in ((5, 4, 3), (5, 4, 1), (5, 2)))

    def loss():
        outputs = network.activations(inputs)[-1]
        return np.sum(((outputs * scales).mean(axis=1) - targets) ** 2) / 2

    arrays = [array for layer in network.layers for array in layer]
    for array, gradient in zip(arrays, network.gradients(inputs, scales, targets), strict=True):
        before, direction = loss(), rng.normal(size=array.shape)
        array += 1e-7 * direction
        assert (loss() - before) / 1e-7 == pytest.approx(np.sum(gradient * direction), rel=1e-3)


@pytest.mark.slow
def test_the_perceptron_helps_on_clean_pixels_that_are_brighter_than_any_coarse_one():
    rng = np.random.default_rng(0)
    hue = ndimage.gaussian_filter(rng.normal(size=(96, 96)), 3)
    hue = 0.5 + 0.2 * np.tanh(hue / hue.std())
    light = np.where(rng.random((96, 96)) < 0.03, 6, 1) * rng.uniform(0.7, 1.3, (96, 96))
    spectra = [hue, 1 - hue, 1 + np.sin(14 * hue), 1 + np.cos(9 * hue)]
    scene = (np.stack(spectra, axis=2) * light[..., None]).repeat(4, axis=2)
    pair = observe(scene, Blur.box(4), broad_response(4, 16)[:2], snr=None)
    with_it, without = (
        psnr(scene, hsisr_cli.fuse(*pair, method="guided", parameters=settings).data)
        for settings in ({}, {"perceptron": False})
    )
    assert with_it > without + 1


def test_the_nonlinear_map_learns_what_a_linear_one_cannot():
    rng = np.random.default_rng(0)
    grey = rng.uniform(0.2, 1, (48, 48)).repeat(2, axis=0).repeat(2, axis=1)[1:-1, 1:-1][:92, :92]
    scene = np.stack([grey, grey, 1 + np.sin(7 * grey), 1 + np.cos(5 * grey)], axis=2)
    scene = scene.repeat(3, axis=2)
    lr, hr, _ = hsisr_cli.simulate(scene, ratio=4, srf=broad_response(4, 12)[:2], snr_msi=50)
    linear, curved = (
        psnr(scene, hsisr_cli.fuse(lr, hr, method="guided", parameters={"nonlinear": on}).data)
        for on in (False, True)
    )
    assert curved > linear + 6


@pytest.mark.parametrize("step", ["denoise", "smooth_spectra"])
def test_each_noise_step_earns_its_place(step):
    problem, answer = small_problem(48, 48, 80, ratio=8, snr=20)
    with_it, without = (
        psnr(answer, solve("guided", problem, **{step: on})) for on in (True, False)
    )
    assert with_it > without + 0.1
