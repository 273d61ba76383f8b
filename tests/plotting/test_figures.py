import numpy as np
import pytest

from hsisr_cli.metrics.scores import compare
from hsisr_cli.plotting import figures
from hsisr_cli.plotting.figures import (
    RESULT_FIGURES,
    save_result_figures,
)
from hsisr_cli.plotting.previews import Pictures, make_preview
from hsisr_cli.raster import Cube, PixelWindow
from hsisr_cli.raster.colour import thin
from hsisr_cli.solvers.registry import BUILT_IN_METHODS
from tests.scenes import fields


def drawn(name, *shown):
    return next(each for each in figures.image_figures(*shown) if each.name == name).draw()


def test_one_result_gets_its_figures_despite_gaps_and_an_awkward_name(tmp_path):
    reference = fields(20, 12, 6)
    reference[..., 3] = reference[:4] = np.nan
    cubes = Cube(reference), Cube(reference * 1.01, name=r"$\nope$")
    save_result_figures(tmp_path, cubes[0], {cubes[1].name: (cubes[1], compare(*cubes))})
    names = {"psnr-by-band", "false-colour", "band", "residual", "sam"}
    assert {path.stem for path in tmp_path.iterdir()} == set(RESULT_FIGURES) == names


def test_residuals_show_the_error_on_one_scale_that_an_outlier_does_not_set():
    scene = fields(8, 8, 5)
    pictures = Pictures.of(Cube(scene), None)
    results = {
        str(step): make_preview(Cube(scene), Cube(scene - step), pictures.shown)
        for step in (1, 2, 99)
    }
    images = [axes.images[0] for axes in drawn("residual", pictures, results).axes[:3]]
    assert [image.get_array().mean() for image in images] == pytest.approx([1, 2, 99])
    ((low, high),) = {image.get_clim() for image in images}
    assert low == 0 < 2 <= high < 10


def test_the_inset_shows_the_most_detailed_place_with_all_its_pixels():
    scene = np.ones((1100, 60, 3))
    scene[700:710, 20:30] = np.random.default_rng(0).uniform(1, 2, (10, 10, 3))
    pictures = Pictures.of(Cube(scene), None)
    window = pictures.shown.inset
    assert window.intersection(PixelWindow(700, 20, 710, 30)).pixels > 50
    _, inset = drawn("band", pictures, {}).axes[0].images
    np.testing.assert_allclose(inset.get_array(), scene[window.slices][..., 1], rtol=1e-6)


def test_colours_follow_the_wavelengths_in_any_order():
    pixels = np.ones((2, 2, 4))
    assert Pictures.of(Cube(pixels), (840, 470, 665, 555)).shown.colour == (0, 2, 3)
    assert Pictures.of(Cube(pixels), (700, 470, 640, 555)).shown.colour == (2, 3, 1)


def test_a_large_cube_is_thinned_evenly():
    values = np.arange(1100 * 7.0).reshape(1100, 7, 1)
    np.testing.assert_array_equal(thin(Cube(values)), values[::3, ::3])


def test_a_chart_keeps_the_best_lines_of_different_methods_and_the_users_own():
    series = [
        figures.Series(f"m{score // 2}", str(score), (), [score] * 3, is_pinned=score == 0)
        for score in range(24)
    ]
    (legend,) = figures.psnr_by_band(series, None).legends
    assert [int(text.get_text()) for text in legend.texts] == [0, *range(17, 24, 2)]


def test_no_two_built_in_methods_share_a_marker():
    series = [figures.Series(name, name, [1], [30]) for name in BUILT_IN_METHODS]
    lines = figures.psnr_against_time(series).axes[0].lines
    assert len({line.get_marker() for line in lines}) == len(BUILT_IN_METHODS)
