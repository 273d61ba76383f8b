"""Each built-in data set of other papers, from a local server with a small file of its layout."""

import io
import re
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

import hsisr
from hsisr_cli.catalog import open_dataset


def cube(bands, seed=0):
    smooth = np.random.default_rng(seed).random((4, 3, 1)).repeat(8, 0).repeat(8, 1)
    return (100 + 100 * smooth * np.linspace(1, 1.5, bands)).astype(np.uint16)


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def mat(**arrays):
    return saved(lambda file: scipy.io.savemat(file, arrays))


def zipped(members):
    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return saved(write)


def cave_scene(name, seed, prefix=""):
    members = {f"{prefix}{name}_ms/Thumbs.db": b"x", f"{prefix}{name}_ms/{name}_RGB.bmp": b"BM"}
    for number, band in enumerate(cube(31, seed).transpose(2, 0, 1), 1):
        picture = (
            Image.fromarray(band.clip(0, 255).astype("u1")).convert("RGBA")
            if name == "watercolors"
            else Image.fromarray(band)
        )
        members[f"{prefix}{name}_ms/{name}_ms_{number:02}.png"] = saved(
            lambda f, p=picture: p.save(f, "png")
        )
    return members


def harvard(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        for seed, name in enumerate(("img1.mat", "imga2.mat")):
            content = mat(ref=cube(31, seed) / 1.0, lbl=np.ones((32, 24)))
            entry = tarfile.TarInfo(f"CZ_hsdb/{name}")
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))


CAVE = zipped(
    cave_scene("balloons", 0, "balloons_ms/") | cave_scene("watercolors", 1, "watercolors_ms/")
)
DC = saved(
    lambda file: tifffile.imwrite(
        file, cube(191).transpose(2, 0, 1), planarconfig="separate", photometric="minisblack"
    )
)
LAYOUTS = {
    "washington-dc": (zipped({"Hyperspectral_Project/dc.tif": DC}), cube(191)),
    "pavia-centre": (mat(pavia=cube(102)), cube(102)),
    "salinas": (mat(salinas_corrected=cube(204)), cube(204)),
    "botswana": (mat(Botswana=cube(145)), cube(145)),
    "ksc": (mat(KSC=cube(176)), cube(176)),
    "cave-balloons": (zipped(cave_scene("balloons", 0)), cube(31)),
    "cave/watercolors": (CAVE, cube(31, 1) * 257.0),
    "harvard/imga2": (saved(harvard), cube(31, 1)),
}


def served(server, name, content):
    server.files["/data"] = content
    dataset = hsisr.load_catalog().dataset(name)
    assert dataset.untried
    unchecked = dict.fromkeys(("sha256", "archive_sha256", "size_bytes", "shape"))
    return dataset.but(urls=(f"{server.url}/data",), **unchecked)


@pytest.mark.parametrize("name", LAYOUTS)
def test_it_is_fetched_and_opened(server, tmp_path, name):
    content, expected = LAYOUTS[name]
    source = open_dataset(served(server, name, content), tmp_path)
    np.testing.assert_array_equal(source.read(), expected)
    assert (source.metadata.wavelengths is None) == (name in ("washington-dc", "botswana", "ksc"))
    assert len(list(tmp_path.iterdir())) == 1


def test_an_archives_checksum_is_checked(server, tmp_path):
    dataset = served(server, "cave", CAVE).but(archive_sha256="0" * 64)
    with pytest.raises(hsisr.HsisrError, match="wrong checksum"):
        open_dataset(dataset, tmp_path)


def test_caves_scene_of_8_bits_gets_the_units_of_the_others_in_a_training_set(tmp_path):
    (tmp_path / "complete_ms_data.zip").write_bytes(CAVE)
    hsisr.simulate("cave", data_dir=tmp_path, output=tmp_path / "set", patches=24)
    with h5py.File(tmp_path / "set/train.h5") as file:
        stored = np.moveaxis(file["gt"], 1, 3)
    # A byte b stands for b / 255 of the range, which is 65535 b / 255 in 16 bits.
    np.testing.assert_allclose(stored, [cube(31)[:24], cube(31, 1)[:24] / 255 * 65535], rtol=1e-6)


@pytest.mark.slow
def test_a_collection_gets_a_mean_one_table_and_its_references(tmp_path):
    (tmp_path / "complete_ms_data.zip").write_bytes(CAVE)
    with pytest.raises(hsisr.HsisrError, match="Name one scene, as cave/balloons"):
        hsisr.simulate("cave", data_dir=tmp_path)
    keywords = {"data_dir": tmp_path, "output": tmp_path / "b", "metrics": "psnr,cc", "border": 2}
    *scenes, mean = hsisr.benchmark("cave", "bicubic", protocol="zsl", **keywords).rows
    assert [row["dataset"] for row in scenes] == ["cave/balloons", "cave/watercolors"]
    assert mean["psnr"] == pytest.approx((scenes[0]["psnr"] + scenes[1]["psnr"]) / 2)
    table = (tmp_path / "b/table.tex").read_text()
    assert r"\multicolumn{2}{c}{cave (mean of 2 scenes)~\cite{yasuma2010}}" in table
    scores = rf"{mean['psnr']:.2f} $\pm$ {mean['psnr_std']:.2f} & {mean['cc']:.4f}"
    assert f"bicubic & published & {scores}" in table
    assert re.search(r"\\caption\{[^}]*\}\n\\label\{tab:fusion\}", table)
    assert "@article{yasuma2010," in (tmp_path / "b/references.bib").read_text()
    assert (tmp_path / "b/figures/1-cave-balloons-sam.pdf").read_bytes().startswith(b"%PDF")


def test_a_users_file_or_entry_wins_over_a_built_in_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hsisr.write("salinas", cube(8))
    assert hsisr.simulate("salinas").reference.shape == (32, 24, 8)
    (tmp_path / "mine.yaml").write_text("datasets: {cave: {file: salinas}}")
    assert hsisr.simulate("cave", catalog="mine.yaml").reference.shape == (32, 24, 8)
