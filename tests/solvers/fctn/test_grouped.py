from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hsisr_cli
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.solvers.fctn import engine
from hsisr_cli.solvers.fctn.grouped.batch import Graphs, Groups, Networks, sweep
from hsisr_cli.solvers.fctn.grouped.fitting import groupings
from hsisr_cli.solvers.fctn.network import Network, Structure, Tensorisation
from hsisr_cli.solvers.guided import regression
from hsisr_cli.solvers.subspace.patches import to_patches
from tests.scenes import broad_response, observe, psnr, small_problem, solve

GROUPS, RATIO, PATCHES, CHANNELS, COLOURS, PATTERNS, RANK = 3, 2, 5, 6, 2, 3, 4
WEIGHT, RIDGE = 0.7, 0.3


def random_batch(weights):
    normal = np.random.default_rng(0).normal
    groups = Groups(
        normal(size=(GROUPS, RATIO**2, PATCHES, COLOURS)),
        normal(size=(GROUPS, PATCHES, CHANNELS)),
        weights,
        normal(size=(COLOURS, CHANNELS)),
    )
    networks = Networks(
        normal(size=(GROUPS, RATIO**2, PATTERNS)),
        normal(size=(GROUPS, PATTERNS, PATCHES, RANK)),
        normal(size=(GROUPS, CHANNELS, RANK)),
    )
    roots = normal(size=(GROUPS, CHANNELS, 2 * CHANNELS))
    return groups, networks, roots @ roots.mT


def test_the_batched_sweep_equals_the_engines(monkeypatch):
    monkeypatch.setattr(engine, "CG_TOLERANCE", 1e-13)
    groups, networks, laplacians = random_batch(np.full((GROUPS, PATCHES), WEIGHT))
    ours = networks
    for _ in range(3):
        ours = sweep(groups, ours, Graphs(*np.linalg.eigh(laplacians)), RIDGE)

    # The engine sees a group as an image of one column of patches.
    layout = Tensorisation(RATIO * PATCHES, RATIO, (RATIO, PATCHES), (RATIO, 1))
    for index, (patterns, cores, spectra) in enumerate(zip(*networks, strict=True)):
        start = Network(
            Structure(layout, (PATTERNS, 1, RANK)),
            (patterns[..., None], cores.swapaxes(0, 1), spectra[:, None]),
            patterns.mean(axis=0)[None, :, None],
        )
        msi = layout.to_image(groups.msi[index])
        images = engine.Images(groups.hsi[index][:, None], msi, groups.response, Blur.box(RATIO))
        settings = engine.Settings(3, WEIGHT, RIDGE, graph=laplacians[index], tied_sweeps=3)
        theirs = engine.fit(images, start, settings)
        patches_first = ours._replace(cores=ours.cores.swapaxes(1, 2))
        for factor, expected in zip(patches_first, theirs.factors, strict=True):
            np.testing.assert_allclose(factor[index], expected.squeeze(), atol=1e-7)


def test_no_sweep_raises_the_objective_even_with_gaps():
    weights = WEIGHT * (np.arange(GROUPS * PATCHES).reshape(GROUPS, -1) % 3 > 0)
    groups, networks, laplacians = random_batch(weights)

    def objective(patterns, cores, spectra):
        cube = np.einsum("gpa,gank,gck->gpnc", patterns, cores, spectra)
        terms = [
            (groups.msi - cube @ groups.response.T) ** 2,
            weights[..., None] * (groups.hsi - cube.mean(axis=1)) ** 2,
            *(RIDGE * factor**2 for factor in (patterns, patterns.mean(axis=1), cores)),
            spectra * (laplacians @ spectra),
        ]
        return sum(term.reshape(GROUPS, -1).sum(axis=1) for term in terms)

    values = [objective(*networks)]
    for _ in range(12):
        networks = sweep(groups, networks, Graphs(*np.linalg.eigh(laplacians)), RIDGE)
        values.append(objective(*networks))
    assert (np.diff(values, axis=0) < 0).all()


@given(rows=st.integers(1, 30), cols=st.integers(1, 30), size=st.integers(4, 40))
def test_every_patch_is_in_a_group_of_about_the_right_size(rows, cols, size):
    hsi = np.random.default_rng(0).normal(size=(rows, cols, 3))
    for members in islice(groupings(hsi, size, seed=0), 2):
        assert set(members.ravel()) == set(range(rows * cols))
        assert min(rows * cols, size / 1.5) <= members.shape[1] <= 1.5 * size + 1


def test_the_sweeps_and_the_graph_each_do_a_share_of_the_work(monkeypatch):
    monkeypatch.delattr(regression, "regress")
    lr, hr, reference = hsisr_cli.simulate("indian-pines")
    full, unswept, graphless = (
        psnr(reference.data, hsisr_cli.fuse(lr, hr, parameters=settings).data)
        for settings in ({}, {"iterations": 0}, {"graph": "none"})
    )
    assert full > max(unswept, graphless) + 0.4
    assert min(unswept, graphless) > psnr(reference.data, hsisr_cli.fuse(lr, hr, method="glp").data)


def test_smooth_ground_shows_no_patch_edges():
    row, col = np.mgrid[:96, :96, :1][:2] / 30
    bands = np.arange(24)
    scene = 2 + np.sin(row + bands / 3) * np.cos(col * 0.8 + bands / 2)
    fused = hsisr_cli.fuse(*observe(scene, Blur.box(8), broad_response(2, 24), snr=50)).data
    steps = np.abs(np.diff(fused, axis=1)).mean(axis=(0, 2))
    assert steps[7::8].mean() < 1.5 * steps.mean()


def test_patches_are_the_blocks_of_coarse_pixels():
    image = np.arange(24.0).reshape(4, 6, 1)
    assert to_patches(image, 2)[4, :, 0].tolist() == [14, 15, 20, 21]


@pytest.mark.parametrize("blur", [Blur.gaussian(4, 6), Blur.box(4).shifted((1.6, -2))])
def test_another_blur_is_made_up_for(blur):
    problem, answer = small_problem(64, 64, blur=blur)
    assert psnr(answer, solve("fctn", problem)) > psnr(answer, solve("guided", problem)) - 2
