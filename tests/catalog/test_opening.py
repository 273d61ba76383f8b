"""The paper's scenes, as generated files with their real names, variables, shapes and formats."""

import hashlib
import io
import pickle
import socket
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

from hsisr_cli.catalog import load_catalog, open_dataset
from hsisr_cli.errors import HsisrError

CHIKUSEI_FILE = "HyperspecVNIR_Chikusei_20140729.mat"


def built_in(name, *urls, **changes):
    """Never with its real addresses."""
    return load_catalog().datasets[name].but(urls=urls, **changes)


def numbered(rows, cols, bands):
    row, col, band = np.ogrid[:rows, :cols, :bands]
    return (row % 50).astype("u1") + (2 * (col % 40)).astype("u1") + (band % 100).astype("u1")


def mat_bytes(**variables):
    file = io.BytesIO()
    scipy.io.savemat(file, variables)
    return file.getvalue()


def write_chikusei(path, crop):
    """MAT v7.3 of the full shape. Only the chunks under the crop take any room."""
    with h5py.File(path, "w", userblock_size=512) as file:
        cube = file.create_dataset("chikusei", (128, 2335, 2517), "f8", chunks=(128, 40, 40))
        cube.attrs["MATLAB_class"] = np.bytes_("double")
        cube[:, 1000:1240, 1000:1240] = crop.transpose(2, 1, 0)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture(scope="module")
def pavia():
    return mat_bytes(paviaU=numbered(610, 340, 103))


def test_the_bundled_scene_needs_no_data_folder(tmp_path, caplog):
    scene = open_dataset(built_in("indian-pines"), tmp_path / "absent")
    assert scene.read().shape == (144, 144, 200)
    assert scene.metadata.wavelengths[::199] == (400.02, 2498.96)
    assert not caplog.records
    assert not (tmp_path / "absent").exists()


def test_mirrors_are_tried_until_one_has_the_right_file(server, pavia, tmp_path):
    server.files = {"/altered": pavia[:-1] + b"\xff", "/cut": pavia[:999], "/good": pavia}
    server.lengths = {"/cut": len(pavia)}
    paths = ["/forbidden", "/altered", "/cut", "/good"]
    urls = [server.url + path for path in paths]
    dataset = built_in("pavia", *urls, sha256=hashlib.sha256(pavia).hexdigest())
    reports = []

    scene = open_dataset(dataset, tmp_path, progress=lambda *report: reports.append(report))
    open_dataset(dataset, tmp_path)

    assert list(dict.fromkeys(server.requests)) == paths
    assert server.requests.count("/good") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["PaviaU.mat"]
    np.testing.assert_array_equal(scene.read(), numbered(256, 256, 103))
    assert scene.metadata.wavelengths[::102] == (430, 860)
    assert 0 < reports[0][0] < reports[-1][0] == reports[-1][1] == len(pavia)


def test_offline_the_error_says_what_to_put_where_and_what_works(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        dataset = built_in("pavia", f"http://127.0.0.1:{closed.getsockname()[1]}/PaviaU.mat")
        with pytest.raises(HsisrError) as raised:
            open_dataset(dataset, tmp_path)
    assert f"Put PaviaU.mat (610×340×103) in {tmp_path}" in str(raised.value)
    assert "Ready to use now: indian-pines." in str(raised.value)
    assert not list(tmp_path.iterdir())


def test_a_copy_that_was_saved_again_is_used_with_a_warning(pavia, tmp_path, caplog):
    (tmp_path / "PaviaU.mat").write_bytes(pavia)
    assert open_dataset(built_in("pavia"), tmp_path).shape == (256, 256, 103)
    assert "checksum" in caplog.text


def test_a_wrong_file_is_neither_used_nor_replaced(server, tmp_path):
    content = mat_bytes(paviaU=numbered(20, 30, 103))
    (tmp_path / "PaviaU.mat").write_bytes(content)
    with pytest.raises(HsisrError, match="20×30×103 cube, not the 610×340×103"):
        open_dataset(built_in("pavia", server.url), tmp_path)
    assert (tmp_path / "PaviaU.mat").read_bytes() == content
    assert not server.requests


def test_san_diego_is_told_from_its_crop_by_shape(tmp_path):
    (tmp_path / "Sandiego.mat").write_bytes(mat_bytes(data=numbered(100, 100, 224)))
    assert open_dataset(built_in("sandiego-crop"), tmp_path).shape == (96, 96, 186)
    with pytest.raises(HsisrError, match=r"(?s)100×100×224.*Put Sandiego_full\.mat"):
        open_dataset(built_in("sandiego"), tmp_path)

    (tmp_path / "Sandiego_full.mat").write_bytes(mat_bytes(Sandiego=numbered(400, 400, 224)))
    scene = open_dataset(built_in("sandiego"), tmp_path)
    kept = np.r_[6:32, 35:93, 97:106, 113:152, 166:220]
    np.testing.assert_array_equal(scene.read(), numbered(200, 200, 224)[..., kept])
    assert len(scene.metadata.wavelengths) == 186


def test_chikusei_needs_consent_and_then_only_its_crop_is_read(server, tmp_path):
    crop, archive = numbered(240, 240, 128), io.BytesIO()
    write_chikusei(tmp_path / "made.mat", crop)
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.write(tmp_path / "made.mat", f"Chikusei_MATLAB/{CHIKUSEI_FILE}")
    server.files["/chikusei.zip"] = archive.getvalue()
    dataset, folder = built_in("chikusei", f"{server.url}/chikusei.zip"), tmp_path / "data"

    with pytest.raises(HsisrError, match=r"1\.4 GB.*--allow-large-download"):
        open_dataset(dataset, folder)
    assert not server.requests

    scene = open_dataset(dataset, folder, allow_large_download=True)
    tracemalloc.start()
    values, (_, peak) = scene.read(), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    np.testing.assert_array_equal(values, crop)
    assert peak < 5 * crop.size * 8
    assert [path.name for path in folder.iterdir()] == [CHIKUSEI_FILE]

    (folder / CHIKUSEI_FILE).unlink()
    (folder / dataset.archive).write_bytes(archive.getvalue())
    assert open_dataset(built_in("chikusei"), folder).shape == crop.shape


def test_a_download_that_proves_large_needs_consent(server, tmp_path):
    server.files, server.lengths = {"/big": bytes(1 << 19)}, {"/big": 3_000_000_000}
    with pytest.raises(HsisrError, match=r"3\.0 GB"):
        open_dataset(built_in("pavia", f"{server.url}/big"), tmp_path)
    assert not list(tmp_path.iterdir())


def test_each_mirrors_failure_is_named_without_its_token(server, pavia, tmp_path, capfd):
    server.files, server.most_sent, server.refusals = {"/a": pavia}, 999, [429]
    address = f"{server.url}/a?token=secret"
    with pytest.raises(HsisrError, match=r"429, so try again later.*was dropped.*TLS") as raised:
        open_dataset(
            built_in("pavia", server.url + "/a", address, address.replace("http", "https")),
            tmp_path,
        )
    assert "secret" not in str(raised.value).split("Put ")[0] + capfd.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_login_page_is_not_kept_even_with_no_checksum(server, tmp_path):
    server.files["/page"] = b"<html>Please sign in</html>"
    with pytest.raises(HsisrError, match="could not be downloaded"):
        open_dataset(built_in("pavia", f"{server.url}/page", sha256=None), tmp_path)
    assert not list(tmp_path.iterdir())


def own_scene(folder, extra):
    scipy.io.savemat(folder / "farm.mat", {"cube": numbered(30, 20, 6)})
    (folder / "mine.yaml").write_text(f"datasets:\n  farm: {{file: farm.mat, {extra}}}")
    return open_dataset(load_catalog(folder / "mine.yaml").datasets["farm"], folder / "data")


def test_a_users_scene_is_found_beside_its_catalogue_and_read_by_window(tmp_path):
    extra = "crop: {row: 4, col: 2, rows: 16, cols: 12}, drop_bands: [1, 4-5]"
    scene = own_scene(tmp_path, extra + ", wavelengths: {first: 0.4, last: 0.9}")
    window = pickle.loads(pickle.dumps(scene)).read(slice(3, 99), slice(None, 5))
    np.testing.assert_array_equal(window, numbered(30, 20, 6)[7:20, 2:7, [1, 2, 5]])
    assert scene.metadata.wavelengths == pytest.approx((500, 600, 900))


@pytest.mark.parametrize(
    "extra", ["crop: {row: 20, rows: 16, cols: 8}", "drop_bands: 7", "wavelengths: [400, 500]"]
)
def test_an_entry_that_does_not_fit_its_file_names_the_key(tmp_path, extra):
    with pytest.raises(HsisrError, match=rf"mine\.yaml: datasets\.farm\.{extra.split(':')[0]}: "):
        own_scene(tmp_path, extra)
