"""Every kind of output is aimed at every kind of input, and no file may change."""

import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import hsisr
from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.solve.job import Job
from hsisr_cli.plotting.fusion_report import FusionPage
from tests.io.files import counting, save_envi
from tests.io.products import missions
from tests.pipeline.pairs import make_case

VRT = (
    '<VRTDataset rasterXSize="24" rasterYSize="24"><VRTRasterBand dataType="Float32" band="1">'
    '<SimpleSource><SourceFilename relativeToVRT="1">behind.dat</SourceFilename></SimpleSource>'
    "</VRTRasterBand></VRTDataset>"
)
CURVES = [("nm", *"abcd"), *((400 + 500 * n, *np.eye(5, 4)[n].tolist()) for n in range(5))]
LANDSAT = f"landsat/{missions.LANDSAT}"
ENMAP = f"enmap/{missions.ENMAP.format('L2A')}"
SCL = "GRANULE/L2A_T33UUU_A028105_20220724T102107/IMG_DATA/R20m/T33UUU_20220724T101559_SCL_20m.jp2"

# The keywords that make a fusion read something, and the files that it then depends on.
INPUTS = [
    ({}, "lr.tif hr.tif link.tif hard.tif hr.tif.msk lr.tif.aux.xml ./enmap/../lr.tif"),
    ({"lr": "scene.dat"}, "scene.dat scene.HDR scene.img scene.hdr scene.dat.hdr"),
    ({"lr": "scene.HDR"}, "scene.dat scene.HDR"),
    ({"lr": "lr.zarr"}, "lr.zarr/cube/0.0.0 lr.zarr/new.tif"),
    ({"lr": "lr.npz:cube"}, "lr.npz"),
    ({"lr": f"{ENMAP}-SPECTRAL_IMAGE.TIF"}, f"{ENMAP}-METADATA.XML {ENMAP}-QL_QUALITY_CLOUD.TIF"),
    ({"lr": "EMIT_L2A_RFL_001.nc"}, "EMIT_L2A_MASK_001.nc"),
    ({"hr": "landsat"}, f"{LANDSAT}_SR_B2.TIF {LANDSAT}_QA_PIXEL.TIF {LANDSAT}_MTL.txt"),
    ({"hr": "landsat.zip"}, "landsat.zip"),
    ({"hr": missions.SAFE}, f"{missions.SAFE}/MTD_MSIL2A.xml {missions.SAFE}/{SCL}"),
    ({"srf": "curves.csv:a,b,c,d"}, "curves.csv"),
    ({"srf": "curves.xlsx:a,b,c,d"}, "curves.xlsx"),
    ({"psf": "kernel.txt"}, "kernel.txt"),
    ({"wavelengths": "centres.txt"}, "centres.txt"),
    ({"sensors": "sensors.json"}, "sensors.json"),
    ({"catalog": "mine.yaml"}, "mine.yaml"),
    ({"method": "my_method:solve"}, "my_method.py"),
    ({"hr_mask": "m.npz:m"}, "m.npz"),
    ({"hr_mask": "mask.vrt"}, "mask.vrt behind.dat behind.hdr"),
    ({"lr_mask": "o.tif.msk"}, "o.tif.msk o.tif"),
]


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    case, clear = make_case(24, 24, bands=8, ratio=3), np.zeros((24, 24, 1), np.uint8)
    coarse = hsisr.Cube(case.hsi, hsisr.Metadata(wavelengths=missions.centres(8)))
    for name in ("lr.tif", "lr.zarr", "lr.npz"):
        hsisr.write(folder / name, coarse)
    hsisr.write(folder / "hr.tif", case.msi)
    hsisr.write(folder / "reference.tif", hsisr.Cube(case.reference, coarse.metadata))
    save_envi(folder / "scene.dat", case.hsi, header=folder / "scene.HDR")
    save_envi(folder / "behind.dat", clear)
    missions.save_placed(folder / "o.tif.msk", clear, 10)
    np.savez(folder / "m.npz", m=clear[..., 0])
    missions.save_enmap(folder / "enmap", counting(8, 8, 8, "int16"), cloud=clear[:8, :8])
    places = missions.degrees(*np.indices((8, 8)) + 0.5)
    missions.save_emit(folder / "EMIT_L2A_RFL_001.nc", case.hsi, *places)
    missions.save_emit(folder / "EMIT_L2A_MASK_001.nc", 0 * case.hsi, *places, "mask")
    missions.save_safe(folder, lambda _, m: counting(240 // m, 240 // m, 1), clear[:12, :12] + 4)
    counts = (10_000 * case.msi + 1000).astype("uint16").transpose(2, 0, 1)
    for name, layer in {"SR_B2": counts[0], "SR_B3": counts[1], "QA_PIXEL": clear}.items():
        missions.save_placed(folder / f"{LANDSAT}_{name}.TIF", layer, 10)
    with zipfile.ZipFile(folder / "landsat.zip", "w") as archive:
        for file in (folder / "landsat").iterdir():
            archive.write(file, file.name)
    book = openpyxl.Workbook()
    for row in CURVES:
        book.active.append(row)
    book.save(folder / "curves.xlsx")
    texts = {
        f"{LANDSAT}_MTL.txt": "END",
        "mask.vrt": VRT,
        "curves.csv": "\n".join(",".join(map(str, row)) for row in CURVES),
        "kernel.txt": "1 1 1\n" * 3,
        "centres.txt": "\n".join(map(str, missions.centres(8))),
        "mine.yaml": "datasets: {}",
        "plan.yaml": "methods: [bicubic]",
        "my_method.py": "def solve(problem):\n    return problem.blur.interpolate(problem.hsi)",
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    pair = folder / "lr.tif", folder / "hr.tif"
    hsisr.fuse(*pair, method="bicubic", save_sensors=folder / "sensors.json")
    return folder


@pytest.fixture
def here(originals, tmp_path, monkeypatch):
    shutil.copytree(originals, tmp_path, dirs_exist_ok=True)
    (tmp_path / "link.tif").symlink_to(tmp_path / "lr.tif")
    (tmp_path / "hard.tif").hardlink_to(tmp_path / "hr.tif")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "my_method", raising=False)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)


def contents():
    return {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}


def fuse(lr="lr.tif", hr="hr.tif", **keywords):
    return hsisr.fuse(lr, hr, **{"method": "bicubic"} | keywords)


@pytest.mark.parametrize(("reading", "files"), INPUTS)
def test_no_output_of_a_fusion_touches_an_input(here, monkeypatch, reading, files):
    monkeypatch.setattr(Job, "solve", lambda *_: pytest.fail("the work began"))
    before = contents()
    for file in files.split():
        for role in ("output", "quality", "uncertainty", "report", "save_sensors"):
            keywords = {"output": "new.tif", "method": "guided", **reading, role: file}
            with pytest.raises(HsisrError, match=r"an input|not written as|no uncertainty|be that"):
                fuse(**keywords, overwrite=True)
    assert contents() == before


def simulate(scene="reference.tif", **keywords):
    settings = {"ratio": 3, "srf": "curves.csv"} | keywords
    return hsisr.simulate(scene, output="out", overwrite=True, **settings)


def benchmark(*scenes, **keywords):
    return hsisr.benchmark(scenes, "bicubic", output="out", overwrite=True, **keywords)


@pytest.mark.parametrize(
    ("original", "taken", "command"),
    [
        ("reference.tif", "lr.tif", simulate),
        ("reference.tif", "hr.tif.ovr", simulate),
        ("kernel.txt", "hr.tif.msk", lambda file: simulate(psf=file)),
        ("mine.yaml", "reference.tif", lambda file: simulate(catalog=file)),
        ("lr.npz", "a.png", lambda f: hsisr.preview(f"{f}:cube", output=f, overwrite=True)),
        ("lr.tif", "sam.png", lambda f: hsisr.evaluate("lr.tif", f, figures="out", overwrite=True)),
        ("plan.yaml", "results.json", lambda file: benchmark(config=file)),
        ("curves.csv", "results.csv", lambda f: benchmark("reference.tif", ratio=3, srf=f)),
        ("reference.tif", "figures/a.png", lambda f: benchmark(f, ratio=3, srf="curves.csv")),
        ("hr.tif", "report.html", lambda file: benchmark(lr="lr.tif", hr=file)),
        ("curves.csv", "results.csv", lambda f: benchmark(lr="lr.tif", hr="hr.tif", srf=f)),
    ],
)
def test_no_other_command_touches_an_input(here, original, taken, command):
    Path("out", taken).parent.mkdir(parents=True)
    shutil.copy(original, Path("out", taken))
    before = contents()
    with pytest.raises(HsisrError, match="is an input"):
        command(f"out/{taken}")
    assert contents() == before


def test_an_input_is_refused_as_one_even_without_overwrite(here):
    with pytest.raises(HsisrError, match=r"lr\.tif is an input"):
        hsisr.fuse(lr="lr.tif", hr="hr.tif", output="lr.tif")


@pytest.mark.parametrize(
    ("bystander", "header", "output"),
    [
        ("o.img", "o.hdr", "o.bsq"),
        ("o", "o.hdr", "o.img"),
        ("o.dat", "o.HDR", "o.img"),
        ("o.dat", "o.HDR", "o.hdr"),
        ("o.cube", "o.hdr", "o.img"),
        ("o.dat", "o.dat.hdr", "o.dat.img"),
    ],
)
def test_another_images_header_is_never_replaced_or_hidden(tmp_path, bystander, header, output):
    save_envi(tmp_path / bystander, counting(), header=tmp_path / header)
    with pytest.raises(HsisrError, match=f"would also be that of {bystander}"):
        hsisr.write(tmp_path / output, counting(4, 3, 2), overwrite=True)
    np.testing.assert_array_equal(hsisr.read(tmp_path / bystander), counting())


def test_images_with_a_header_each_can_share_a_name(tmp_path):
    save_envi(tmp_path / "o.dat", counting(), header=tmp_path / "o.dat.hdr")
    for shape in ((4, 3, 2), (5, 4, 2)):
        hsisr.write(tmp_path / "o.img", counting(*shape), overwrite=True)
    np.testing.assert_array_equal(hsisr.read(tmp_path / "o.hdr"), counting(5, 4, 2))
    np.testing.assert_array_equal(hsisr.read(tmp_path / "o.dat"), counting())


def test_a_sidecar_is_removed_only_with_overwrite(here):
    with pytest.raises(HsisrError, match=r"o\.tif\.msk exists, and writing o\.tif would remove"):
        fuse(output="o.tif")
    fuse(output="o.tif", overwrite=True)
    assert not Path("o.tif.msk").exists()


@pytest.mark.parametrize("output", ["hr.img", "landsat/fused.tif"])
def test_an_earlier_result_beside_an_input_can_be_replaced(here, output):
    for _ in range(2):
        fuse(hr="landsat" if "/" in output else "hr.tif", output=output, overwrite=True)
    assert hsisr.read(output).shape == (24, 24, 8)


@pytest.mark.parametrize("other", [{"quality": "a.zarr/q.tif"}, {"save_sensors": "a.zarr.msk"}])
def test_one_output_cannot_go_where_another_would_remove_it(here, other):
    with pytest.raises(HsisrError, match="Two outputs"):
        fuse(output="a.zarr", **other)


def test_a_failed_side_output_says_what_was_written(here, monkeypatch):
    Path("pages").mkdir()
    monkeypatch.setattr(FusionPage, "html", lambda *_: Path("pages").rmdir() or "")
    with pytest.raises(HsisrError, match=r"r\.html.*whole: a\.img, q\.tif, s\.json\.$"):
        fuse(output="a.img", quality="q.tif", save_sensors="s.json", report="pages/r.html")
    assert hsisr.read("a.img").shape == (24, 24, 8)
