import pickle
import shutil
from dataclasses import is_dataclass

import numpy as np
import pytest

from hsisr_cli import fuse
from hsisr_cli.errors import HsisrError
from hsisr_cli.io.outputs import check_room
from hsisr_cli.parallel.machine import THREAD_VARIABLES
from hsisr_cli.pipeline.options import Recipe, Resources
from hsisr_cli.pipeline.pair.pairing import pair_images
from hsisr_cli.pipeline.solve import job, planning
from hsisr_cli.pipeline.solve.tiling import FADE
from hsisr_cli.raster import Cube, Metadata
from hsisr_cli.sensing.prepare.excerpts import Reader
from hsisr_cli.sensing.survey.sampling import SAMPLE_PIXELS, sample_windows
from tests.pipeline.methods import calls
from tests.pipeline.pairs import make_case
from tests.scenes import psnr

GB = 10**9


@pytest.fixture(scope="module")
def case():
    return make_case(192, 192, 16, snr=30)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fctn", "guided"])
def test_tiled_is_as_good_as_whole_and_has_no_seams(case, method):
    known = {"method": method, "srf": case.response, "psf": "box", "jobs": 1}
    whole, tiled = (fuse(case.hsi, case.msi, tile_size=size, **known).data for size in (None, 96))
    assert not np.array_equal(whole, tiled)
    assert psnr(case.reference, tiled) == pytest.approx(psnr(case.reference, whole), abs=0.2)

    seams = np.zeros((192, 192), bool)
    seams[96 : 96 + FADE] = seams[:, 96 : 96 + FADE] = True
    whole_error, tiled_error = ((cube - case.reference) ** 2 for cube in (whole, tiled))
    # Against the whole image's error, since some ground is harder than other.
    at_seams, elsewhere = (
        tiled_error[at].mean() / whole_error[at].mean() for at in (seams, ~seams)
    )
    assert at_seams <= 1.02 * elsewhere


def test_the_result_does_not_depend_on_the_number_of_workers(case):
    one, three = (fuse(case.hsi, case.msi, method="glp", tile_size=64, jobs=n) for n in (1, 3))
    np.testing.assert_array_equal(one.data, three.data)


@pytest.mark.slow
def test_the_quick_settings_of_a_large_scene_do_not_depend_on_the_workers_either():
    large = make_case(272, 272, 16, snr=40)
    one, *others = (fuse(large.hsi, large.msi, tile_size=144, jobs=n).data for n in (1, 2, 3))
    for other in others:
        np.testing.assert_array_equal(other, one)
    plain = fuse(large.hsi, large.msi, method="glp").data
    assert psnr(large.reference, one) > psnr(large.reference, plain) + 1


def arrays_in(thing):
    if isinstance(thing, np.ndarray):
        yield thing
    elif isinstance(thing, tuple | list) or is_dataclass(thing):
        for part in vars(thing).values() if is_dataclass(thing) else thing:
            yield from arrays_in(part)


def test_a_task_reaches_a_process_with_its_arrays_laid_out_alike(case, monkeypatch):
    """NumPy chooses its routine, and so its rounding, by the layout."""
    tasks, solve = [], job.solve_tile
    monkeypatch.setattr(job, "solve_tile", lambda task: tasks.append(task) or solve(task))
    fuse(case.hsi, case.msi, method="bicubic", tile_size=96, jobs=1)
    here, there = (list(arrays_in(x)) for x in (tasks[0], pickle.loads(pickle.dumps(tasks[0]))))
    assert len(here) > 20
    assert [array.flags.c_contiguous for array in here] == [a.flags.c_contiguous for a in there]


def test_tiles_and_windows_land_where_they_belong(case):
    hsi = case.hsi.copy()
    hsi[10:30, :25] = np.nan
    whole = fuse(hsi, case.msi, method="bicubic").data
    part = fuse(hsi, case.msi, method="bicubic", window=(125, 7, 50, 150), tile_size=20, jobs=1)
    np.testing.assert_allclose(part.data, whole[125:175, 7:157], rtol=1e-5)
    tiled = fuse(hsi, case.msi, method="bicubic", tile_size=32, jobs=1).data
    np.testing.assert_array_equal(np.isnan(tiled), np.isnan(whole))
    with pytest.raises(HsisrError, match="rows 0 to 191"):
        fuse(hsi, case.msi, method="bicubic", window=(192, 0, 5, 5))
    with pytest.raises(HsisrError, match="No pixel of the chosen part"):
        fuse(hsi, case.msi, method="bicubic", window=(50, 10, 5, 5))


def test_tiles_without_data_are_not_solved(case, tmp_path):
    hsi, steps = case.hsi.copy(), []
    hsi[16:] = np.nan
    fuse(
        hsi,
        case.msi,
        method="tests.pipeline.methods:gated",
        parameters={"folder": tmp_path},
        tile_size=64,
        jobs=1,
        progress=lambda done, total: steps.append((done, total)),
    )
    assert len(calls(tmp_path)) == 3
    assert steps == [(0, 3), (1, 3), (2, 3), (3, 3)]


class Ground:
    """A source of any size that takes no memory, with data only from row ``first_row`` on."""

    name, metadata = "ground", Metadata()

    def __init__(self, side, bands, first_row=0):
        self.shape, self.first_row, self.windows = (side, side, bands), first_row, []

    def read(self, rows, cols):
        self.windows.append((rows.start, cols.start))
        column = np.where(np.r_[rows] >= self.first_row, 1.0, np.nan)[:, None, None]
        return np.broadcast_to(column, (len(column), cols.stop - cols.start, self.shape[2]))


def sample_pairs(pairing):
    return [excerpt.images for excerpt in sample_windows(Reader(pairing)).values()]


def test_the_sample_is_bounded_and_comes_from_all_over_the_scene():
    hsi = Ground(1000, 8)
    samples = sample_pairs(pair_images(hsi, Ground(3000, 2)))
    assert sum(msi[..., 0].size for _, msi in samples) <= SAMPLE_PIXELS
    assert min(min(each.hsi.shape[:2]) for each in samples) >= 32
    assert len(hsi.windows) == len(samples)
    assert len({(top // 500, left // 500) for top, left in hsi.windows}) == 4


def test_the_sample_finds_a_sliver_of_data():
    samples = sample_pairs(pair_images(Ground(1000, 8, first_row=995), Ground(3000, 2)))
    assert all(np.isfinite(hsi).any() for hsi, _ in samples)


def test_a_small_pair_is_its_own_sample(case):
    (sample,) = sample_pairs(pair_images(Cube(case.hsi), Cube(case.msi)))
    np.testing.assert_array_equal(sample.msi, case.msi)


def plan(side, bands=224, in_memory=False, **resources):
    pairing = pair_images(Ground(side // 4, bands), Ground(side, 4))
    return planning.make_plan(pairing, Recipe("glp"), Resources(**resources), in_memory=in_memory)


@pytest.fixture
def laptop(monkeypatch):
    monkeypatch.setattr(planning, "available_memory", lambda: 8 * GB)


@pytest.mark.usefixtures("laptop")
def test_only_large_images_are_tiled_and_never_by_the_number_of_jobs():
    assert not plan(512).is_tiled
    for limit in (GB, 3 * GB, None):
        one, many = (plan(3000, jobs=jobs, max_memory=limit) for jobs in (1, 64))
        assert one.tiles == many.tiles
    assert 1 < many.jobs < 64
    short, ample = (plan(3000, 200, max_memory=limit) for limit in (GB, None))
    assert len(plan(3000, 300).tiles) == len(short.tiles) > len(ample.tiles) > 1


@pytest.mark.usefixtures("laptop")
@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"max_memory": 10**8}, r"needs about [\d.]+ MB .* 100.0 MB is allowed"),
        ({"tile_size": 3000}, "8.0 GB is available.*smaller --tile-size"),
        ({"in_memory": True}, "streams the result"),
    ],
)
def test_a_job_that_cannot_fit_in_memory_is_refused_with_the_numbers(asked, cause):
    with pytest.raises(HsisrError, match=cause):
        plan(3000, **asked)


def test_files_on_one_disk_must_fit_together(tmp_path):
    most = int(0.6 * shutil.disk_usage(tmp_path).free)
    check_room([(tmp_path / "a.tif", most)])
    with pytest.raises(HsisrError, match=r"needs at least .*B, and .*B is free"):
        check_room([(tmp_path / "a.tif", most), (tmp_path / "b" / "c.tif", most)])


def test_one_tile_is_the_same_to_the_last_bit_for_any_number_of_jobs(monkeypatch):
    monkeypatch.setattr("hsisr_cli.parallel.machine.available_cores", lambda: 3)
    for name in THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    case = make_case(96, 80)
    one, three = (fuse(case.hsi, case.msi, jobs=jobs).data for jobs in (1, 3))
    np.testing.assert_array_equal(one, three)
