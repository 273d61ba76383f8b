from itertools import permutations

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_array_equal

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.inputs import open_alike, open_cube, open_pair, read
from hsisr_cli.io import write
from tests.io.files import counting

LR, HR = counting(6, 5, 12), counting(24, 20, 2)
ORDERS = [(0, 1, 2), (2, 0, 1)]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_bare_stack_alone_names_both_choices(compression):
    tifffile.imwrite("x.tif", LR, compression=compression)
    with pytest.raises(HsisrError, match=r"rows,cols,bands \(6 × 5.*bands,rows,cols \(5 × 12"):
        read("x.tif")
    assert_array_equal(read("x.tif", axes="rows,cols,bands").data, LR)
    assert open_cube("x.tif", hint=(5, 12, 6)).shape == (5, 12, 6)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_any_order_can_be_given(order):
    np.save("x.npy", LR.transpose(order))
    for names in (("rows", "cols", "bands"), "HWC"):
        assert_array_equal(read("x.npy", axes=",".join(names[a] for a in order)).data, LR)


def test_a_wrong_order_is_a_usage_error():
    with pytest.raises(UsageError, match="rows,cols,bands"):
        read("x.npy", axes="rows,rows,bands")


@pytest.mark.parametrize("shape", [(8, 8, 5), (8, 8, 20), (9, 7, 5)])
def test_numpys_usual_order_is_taken_with_a_warning(shape, caplog):
    np.save("x.npy", counting(*shape))
    assert_array_equal(read("x.npy").data, counting(*shape))
    assert "the other choice is --axes" in caplog.text


@pytest.mark.parametrize("shape", [(2, 24, 20), (5, 8, 8), (20, 8, 8)])
def test_an_array_that_looks_bands_first_is_not_guessed(shape):
    np.save("x.npy", counting(*shape))
    with pytest.raises(HsisrError, match="--axes"):
        read("x.npy")


@pytest.mark.parametrize("hr_order", ORDERS)
@pytest.mark.parametrize("lr_order", ORDERS)
def test_the_images_of_a_pair_settle_each_other(lr_order, hr_order, caplog):
    tifffile.imwrite("lr.tif", LR.transpose(lr_order))
    scipy.io.savemat("hr.mat", {"msi": HR.transpose(hr_order)})
    lr, hr = open_pair("lr.tif", "hr.mat")
    assert_array_equal(lr.read(), LR)
    assert_array_equal(hr.read(), HR)
    assert [source.shape for source in open_pair("hr.mat", "lr.tif")] == [HR.shape, LR.shape]
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_stack_of_four_rows_is_not_left_as_a_colour_image():
    tifffile.imwrite("lr.tif", LR[:4], photometric="rgb", planarconfig="separate")
    write("hr.tif", HR[:16])
    assert_array_equal(open_pair("lr.tif", "hr.tif")[0].read(), LR[:4])


def test_a_convention_holds_unless_only_the_other_order_is_square():
    scipy.io.savemat("x.mat", {"x": counting(3, 8, 9), "y": counting(3, 8, 8)})
    assert read("x.mat:x").shape == (3, 8, 9)
    with pytest.raises(HsisrError, match="or --axes bands,rows,cols"):
        read("x.mat:y")


def test_a_pair_that_fits_no_way_gives_the_sizes():
    tifffile.imwrite("lr.tif", LR)
    write("hr.tif", counting(24, 37, 2))
    with pytest.raises(HsisrError, match=r"size of hr\.tif \(24 × 37 × 2\)"):
        open_pair("lr.tif", "hr.tif")


def test_a_result_settles_its_reference():
    tifffile.imwrite("reference.tif", LR.transpose(2, 0, 1))
    write("fused.npy", LR)
    assert_array_equal(open_alike("reference.tif", "fused.npy")[0].read(), LR)


def test_variables_are_listed_chosen_or_settled_by_the_pair():
    scipy.io.savemat("all.mat", {"truth": counting(24, 20, 12), "hsi": LR, "msi": HR})
    with pytest.raises(HsisrError, match=r"hsi \(6 × 5 × 12\), msi.*--variable"):
        read("all.mat")
    with pytest.raises(HsisrError, match=r"no numeric array named 'x'. It has: truth"):
        read("all.mat:x")
    assert_array_equal(read("all.mat:hsi").data, LR)
    assert_array_equal(read("all.mat", variable="msi").data, HR)
    assert [source.variable for source in open_pair("all.mat", "all.mat")] == ["hsi", "msi"]


@pytest.mark.parametrize("order", [*ORDERS, (0, 2, 1)])
def test_wavelengths_settle_the_axes(order):
    np.savez("x.npz", cube=LR.transpose(order), wavelengths=np.arange(400, 520, 10))
    cube = read("x.npz")
    assert_array_equal(cube.data, LR)
    assert cube.metadata.wavelengths[:2] == (400, 410)


def test_named_dimensions_settle_the_axes():
    with h5py.File("x.h5", "w") as file:
        file["a/b"], file["other"] = LR.transpose(2, 0, 1), HR
        file["a/b"].dims[0].label = "band"
    assert_array_equal(read("x.h5:/a/b").data, LR)


def test_stated_axes_are_not_overridden(caplog):
    write("x.tif", LR)
    assert_array_equal(read("x.tif", axes="bsq").data, LR)
    assert "states its own axes" in caplog.text


def test_an_unmixing_matrix_is_folded_by_columns():
    matrix = LR.transpose(2, 1, 0).reshape(12, 30)
    scipy.io.savemat("x.mat", {"Y": matrix, "nRow": 6, "nCol": 5})
    assert_array_equal(read("x.mat").data, LR)
