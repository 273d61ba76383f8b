import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.spectral_tables import read_response

WAVELENGTHS = [450, 500.5, 600, 1000, 1250]
VALUES = [[0.25, 1, 0.125, 0, 0], [0, 0, 0.5, 0.75, 0.001]]
ROWS = [["nm", "Blue", "Grün"], *map(list, zip(WAVELENGTHS, *VALUES, strict=True))]


def table(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def stacked(mark, spread=()):
    return "".join(
        f"{mark} Sensor Band {name}\n{mark} microns  response\n"
        + table([[nm / 1000, v, *spread] for nm, v in zip(WAVELENGTHS, values, strict=True)], " ")
        for name, values in zip(ROWS[0][1:], VALUES, strict=True)
    )


CLEAN = table(ROWS)
LAYOUTS = {
    "comma": CLEAN,
    "tab": table(ROWS, "\t"),
    "spaces": table(ROWS, "   ").replace("nm", "Wavelength (nm)"),
    "semicolon": "sep=;\n" + table(ROWS, ";").replace(".", ",") + ";;\n",
    "thousands": table(ROWS, ";").replace(".", ",").replace("1250", "1.250"),
    "quoted": table([[f'"{cell}"'.replace(".", ",") for cell in row] for row in ROWS]),
    "spaces and decimal commas": table(ROWS, " ").replace(".", ","),
    "titles": f"Responses, measured\n2024 calibration\nVersion 3\n\n{CLEAN}\nSource: lab\n",
    "units row": table([ROWS[0], ["(nm)", "(-)", "(-)"], *ROWS[1:]]),
    "commented header": f"# {CLEAN}",
    "odd quote in a comment": f'# "Filter set, 2\n{CLEAN}',
    "heading of two lines": CLEAN.replace("nm", '"Wavelength\n(nm)"'),
    "commas and tabs": table(ROWS, ",\t"),
    "repeated header": table([*ROWS[:3], ROWS[0], *ROWS[3:]]),
    "descending": table([ROWS[0], *ROWS[:0:-1]]),
    "micrometres": table([ROWS[0], *([nm / 1000, *rest] for nm, *rest in ROWS[1:])]),
    "percent": table([ROWS[0], *([nm, *(f"{100 * v}%" for v in rest)] for nm, *rest in ROWS[1:])]),
    "empty for zero": CLEAN.replace(",0,", ",,").replace(",0\n", ",\n"),
    "tabs with gaps": "Version 3\n" + table(ROWS, "\t").replace("\t0\t", "\t\t"),
    "pandas index": table([[n - 1 if n else "", *row] for n, row in enumerate(ROWS)]),
    "remarks": table([[*row, "ok" if n else "Note"] for n, row in enumerate(ROWS)]),
    "wide digits": CLEAN.replace("450", "４５０"),
    "transposed": table(zip(*ROWS, strict=True)),
    "transposed, blank corner": table(zip(*ROWS, strict=True), "\t").replace("nm", ""),
    "own wavelengths": table([[nm, blue, nm, green] for nm, blue, green in ROWS]),
    "stacked": stacked("#"),
    "stacked with spread": stacked(";;", [0.01]),
    "long": "band,wavelength,rsr\n"
    + table([ROWS[0][band], row[0], row[band]] for band in (1, 2) for row in ROWS[1:]),
}


def assert_is_the_table(curves):
    assert curves.names == ("Blue", "Grün")
    assert_array_equal(curves.wavelengths_nm, WAVELENGTHS)
    assert_allclose(curves.values, VALUES)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "srf.csv").write_bytes(text.encode(encoding))
        return tmp_path / "srf.csv"

    return save


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_curves(saved, layout):
    assert_is_the_table(read_response(saved(LAYOUTS[layout])))


@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
def test_every_encoding_gives_the_same_curves(saved, encoding, line_end):
    assert_is_the_table(read_response(saved(CLEAN.replace("\n", line_end), encoding)))


@pytest.mark.parametrize("name", ["σ", "Łódź", "蓝色", "👩\u200d🔬", "×"])
def test_a_short_table_in_utf_8_keeps_its_names(saved, name):
    assert read_response(saved(f"nm,{name}\n450,0.2\n500,1\n")).names == (name,)


@pytest.mark.parametrize("turn", [list, lambda rows: zip(*rows, strict=True)])
@pytest.mark.parametrize("header", [None, ["nm", 1, 2], ["", 1, 2], ["nm", 490, 560]])
def test_bands_with_numbers_for_names(saved, header, turn):
    curves = read_response(saved(table(turn([header, *ROWS[1:]] if header else ROWS[1:]))))
    assert curves.names == tuple(map(str, header[1:] if header else (1, 2)))
    assert_allclose(curves.values, VALUES)


def test_centres_and_widths_make_gaussians(saved):
    curves = read_response(saved("band,centre,FWHM\nred,665,30\nnir,840,100\n"), ["nir"])
    assert_allclose(
        np.interp([790, 840, 890], curves.wavelengths_nm, *curves.values), [0.5, 1, 0.5]
    )


@pytest.mark.parametrize(
    ("names", "wanted", "columns"),
    [
        ("1,8,8A", ["b8a", "B01", "Band 8"], [2, 0, 1]),
        ("S2A_SR_AV_B2,S2A_SR_AV_B12,S2A_SR_AV_B8A", ["B12", "2"], [1, 0]),
        ("1_PAN,2_Red edge,3_Red", ["red", "pan", "2"], [2, 0, 1]),
    ],
)
def test_bands_are_chosen_by_name_in_the_order_given(saved, names, wanted, columns):
    curves = read_response(saved(f"nm,{names}\n400,0,1,2\n500,0,1,2\n"), wanted)
    assert curves.values[:, 0].tolist() == columns


def test_centres_and_widths_need_no_names(saved):
    curves = read_response(saved("band,centre,fwhm\n,490,65\n,560,35\n,665,30\n"))
    assert curves.names == ("1", "2", "3")
    assert_allclose(curves.wavelengths_nm[curves.values.argmax(axis=1)], [490, 560, 665])


def test_a_workbook_with_an_overview_and_two_sensors(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([1, "Atmospheric correction", "Aerosol"])
    for title, rows in (
        ("Responses (S2A)", [ROWS[0], *[[n, 1, 1] for n in (400, 500)]]),
        ("S2B", ROWS),
    ):
        sheet = book.create_sheet(title)
        for row in [["A title"], [], *rows]:
            sheet.append([None, *row])
    book.save(tmp_path / "srf.xlsx")
    assert_is_the_table(read_response(tmp_path / "srf.xlsx", ["s2b"]))
    assert read_response(tmp_path / "srf.xlsx", ["S2A", "blue"]).values.tolist() == [[1, 1]]
    with pytest.raises(HsisrError, match=r"several sheets.*srf\.xlsx:\w+,Blue"):
        read_response(tmp_path / "srf.xlsx", ["Blue"])


def test_a_table_without_wavelengths_is_a_matrix(saved):
    assert_array_equal(read_response(saved(table(VALUES))), VALUES)
    assert_array_equal(read_response(saved(table(VALUES)), ["2"]), VALUES[1:])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no table of numbers"),
        ("nm,Blue\n", "no table of numbers"),
        ("a\0\0\0b\0\1\2", "binary file"),
        (CLEAN.replace("0.75", "0.7S"), "line 5: '0.7S' is not a number"),
        (CLEAN.replace("450", "about 450"), "line 2: 'about 450' is not a number"),
        (CLEAN.replace("450", "#DIV/0!"), "line 2: '#DIV/0!' is not a number"),
        (CLEAN.replace("450", ""), "has no wavelength"),
        (CLEAN.replace("450", "0.45"), "all in nm or all in µm"),
        (CLEAN.replace("0.75", "inf"), "infinite"),
        (CLEAN.replace("nm", "wavenumber"), "by wavenumber"),
        ("400,0\n500,1\n600,0\n400,1\n500,0\n600,1\n", "two responses at 400 nm"),
    ],
)
def test_a_mistake_is_named(saved, text, message):
    with pytest.raises(HsisrError, match=message):
        read_response(saved(text))


def test_an_unknown_band_lists_the_known_ones(saved):
    with pytest.raises(HsisrError, match=r"no band 'red'. Choose from: Blue, Grün"):
        read_response(saved(CLEAN), ["red"])


@pytest.mark.parametrize(
    ("rows", "name"),
    [
        ([[*ROWS[0], "Red"], *([*row, ""] for row in ROWS[1:])], "'Red'"),
        ([[*row[:2], "", row[2]] for row in ROWS], "3"),
        ([[*row[:2], "", row[2]] for row in ROWS[1:]], "3"),
    ],
)
def test_an_empty_column_is_not_dropped_in_silence(tmp_path, caplog, rows, name):
    (tmp_path / "srf.csv").write_text(table(rows), encoding="utf-8")
    assert_allclose(read_response(tmp_path / "srf.csv").values, VALUES)
    assert f"the column {name} has no values" in caplog.text
