import numpy as np
import pytest

from hsisr_cli.solvers.baselines import patch_groups
from hsisr_cli.solvers.baselines.patch_groups import chain, cluster


@pytest.mark.parametrize("spread_seeds", [False, True])
def test_every_patch_ends_nearest_to_its_own_clusters_mean(spread_seeds):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(120, 5))
    groups = cluster(points.reshape(12, 10, 5), 9, rng, spread_seeds=spread_seeds)

    means = np.array([points[group].mean(axis=0) for group in groups])
    nearest = np.linalg.norm(points[:, None] - means, axis=2).argmin(axis=1)
    assert len(groups) == 9
    assert [list(group) for group in groups] == [
        list(np.flatnonzero(nearest == label)) for label in range(9)
    ]


def test_spread_seeds_find_the_rare_patches():
    rng = np.random.default_rng(0)
    patches = rng.normal(0, 0.01, (1, 200, 2))
    patches[0, :2] = [[50, 0], [0, 50]]
    assert sorted(map(len, cluster(patches, 3, rng, spread_seeds=True))) == [1, 1, 198]


@pytest.mark.parametrize("spread_seeds", [False, True])
def test_identical_patches_make_one_cluster(spread_seeds):
    groups = cluster(np.ones((2, 3, 4)), 50, np.random.default_rng(0), spread_seeds=spread_seeds)
    assert [list(group) for group in groups] == [list(range(6))]


def test_the_chain_steps_to_the_most_similar_patch_and_shares_out_the_remainder():
    values = np.array([0, 9, 1, 7, 3, 20, 4.0])
    groups = chain(values.reshape(1, 7, 1), group_size=3)
    assert [list(values[group]) for group in groups] == [[0, 1, 3, 4], [7, 9, 20]]


def test_the_chain_leaves_its_window_only_when_that_is_used_up(monkeypatch):
    monkeypatch.setattr(patch_groups, "SEARCH_RADIUS", 1)
    values = np.array([[0, 1, 2, 50, 0.5], [4, 3, 60, 70, 80.0]])
    (path,) = chain(values[..., None], group_size=10)
    assert list(values.flat[path]) == [0, 1, 2, 3, 4, 0.5, 50, 60, 70, 80]
