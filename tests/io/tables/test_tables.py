import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.spectral_tables import read_matrix, read_wavelengths

MATRIX = [[0.5, 0.25, 0, 0.25], [0, 0.125, -1e-3, 1]]


@given(
    shape=st.tuples(st.integers(1, 6), st.integers(2, 9)),
    delimiter=st.sampled_from(",;\t "),
    spelling=st.sampled_from(["%.18e", "%.17g"]),
    decimal=st.sampled_from(".,"),
)
def test_saved_matrices_read_back_exactly(tmp_path_factory, shape, delimiter, spelling, decimal):
    path = tmp_path_factory.mktemp("matrix") / "m.txt"
    matrix = np.random.default_rng(0).normal(size=shape)
    np.savetxt(path, matrix, spelling, delimiter)
    path.write_text(path.read_text().replace(".", "." if delimiter == "," else decimal))
    assert_array_equal(read_matrix(path), matrix)


@pytest.mark.parametrize(
    "text",
    [
        "0,1,2,3\n0.5,0.25,0,0.25\n0,0.125,-1e-3,1\n",
        ",0,1,2,3\n0,0.5,0.25,0,0.25\n1,0,0.125,-1e-3,1\n",
        '"","V1","V2","V3","V4"\n"1",0.5,0.25,0,0.25\n"2",0,0.125,-1e-3,1\n',
        "Weights\nblue,0.5,0.25,0,0.25\nred,0,0.125,−1e-3,1\n",
    ],
)
def test_labels_and_counts_are_not_part_of_a_matrix(tmp_path, text):
    (tmp_path / "m.csv").write_text(text, encoding="utf-8")
    assert_array_equal(read_matrix(tmp_path / "m.csv"), MATRIX)


def test_whole_numbers_are_not_taken_for_decimal_commas(tmp_path):
    (tmp_path / "m.csv").write_text("1,2,1\n2,4,2\n1,2,1\n")
    assert_array_equal(read_matrix(tmp_path / "m.csv"), np.outer([1, 2, 1], [1, 2, 1]))


def test_a_matrix_in_an_array_file(tmp_path):
    np.save(tmp_path / "m.npy", MATRIX)
    assert_array_equal(read_matrix(tmp_path / "m.npy"), MATRIX)


def test_a_short_row_is_located(tmp_path):
    (tmp_path / "m.csv").write_text("1,2,1\n\n2,4\n1,2,1\n")
    with pytest.raises(HsisrError, match="line 3: number 3 of 3 is missing"):
        read_matrix(tmp_path / "m.csv")


@pytest.mark.parametrize(
    "text",
    [
        "993.08\n902.25\n1200\n",
        "993.08,\n902.25,\n1200,\n",
        "993,08\n902,25\n1200\n",
        "993.08, 902.25, 1200",
        "µm\n0.99308\n0.90225\n1.2\n",
        "band;fwhm;wavelength\n1;5,5;993,08\n2;5,5;902,25\n3;6;1200\n",
    ],
)
def test_wavelengths_keep_their_order(tmp_path, text):
    (tmp_path / "w.txt").write_text(text, encoding="utf-8")
    assert read_wavelengths(tmp_path / "w.txt") == (993.08, 902.25, 1200)


def test_a_blank_cell_among_wavelengths_is_named_by_its_line(tmp_path):
    (tmp_path / "w.csv").write_text("band,nm,fwhm\n1,450,10\n2,,10\n3,550,10\n4,600,10\n")
    with pytest.raises(HsisrError, match="line 3: a wavelength is missing"):
        read_wavelengths(tmp_path / "w.csv")


def test_a_million_rows_are_refused(tmp_path):
    (tmp_path / "m.csv").write_text("500,0.5\n" * 10**6)
    with pytest.raises(HsisrError, match="over 200,000 lines"):
        read_matrix(tmp_path / "m.csv")


def test_an_infinite_wavelength_does_not_make_the_widths_pass_for_centres(tmp_path):
    (tmp_path / "w.csv").write_text("band,nm,fwhm\n1,450,10.5\n2,inf,10.5\n3,550,10.5\n")
    with pytest.raises(HsisrError, match="line 3: a number is infinite"):
        read_wavelengths(tmp_path / "w.csv")
