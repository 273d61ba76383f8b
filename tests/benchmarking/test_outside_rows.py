"""Given inputs, users' functions, result files and commands, in one table."""

import json
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import hsisr
from hsisr_cli.benchmarking.report import page
from hsisr_cli.errors import HsisrError, UsageError
from tests.scenes import broad_response, fields, psnr

pytestmark = pytest.mark.usefixtures("in_this_process")

SCENES = ("a b", "c")
PATTERNS = {"lr": "lr/{scene}.npy", "hr": "hr/{scene}.npy", "reference": "gt/{scene}.npy"}
PROGRAM = """
import sys, numpy as np
lr, hr = np.load(sys.argv[1]), np.load(sys.argv[2])
np.save(sys.argv[3], lr.repeat(4, 0).repeat(4, 1) * 0.9 + 0.1 * hr.mean(axis=2, keepdims=True))
"""


def blend(lr, hr):
    """Depends on the units of both images."""
    return lr.repeat(4, 0).repeat(4, 1) * 0.9 + 0.1 * hr.mean(axis=2, keepdims=True)


def triple(seed):
    reference = (2000 * fields(32, 24, 10, seed)).astype("float32")
    lr = reference.reshape(8, 4, 6, 4, 10).mean(axis=(1, 3))
    return lr, (reference @ broad_response(3, 10).T).astype("float32"), reference


def expected(seed):
    lr, hr, reference = triple(seed)
    return psnr(reference, blend(lr, hr))


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, scene in enumerate(SCENES):
        images = triple(seed)
        for folder, image in zip(
            ("lr", "hr", "gt", "SR"), (*images, blend(*images[:2])), strict=True
        ):
            Path(folder).mkdir(exist_ok=True)
            np.save(f"{folder}/{scene}.npy", image)
    Path("my program.py").write_text(PROGRAM)


def benchmark(*arguments, **keywords):
    return hsisr.benchmark(*arguments, jobs=1, **({} if arguments else PATTERNS) | keywords)


def scores(found, label, key="psnr"):
    """For each scene, and then their mean."""
    return [row[key] for row in found.rows if row["label"] == label]


@pytest.mark.slow
def test_one_method_scores_the_same_as_a_function_a_command_and_a_file():
    command = f'Command="{sys.executable}" "my program.py" {{lr}} {{hr}} {{out}}'
    found = benchmark(
        methods={"Function": blend},
        results="File=SR/{scene}.npy",
        commands=command,
        command_format="npy",
    )
    direct = [expected(0), expected(1)]
    for label in ("Function", "Command", "File"):
        assert scores(found, label) == pytest.approx([*direct, np.mean(direct)], abs=1e-4)
    assert scores(found, "File", "psnr_std")[-1] == pytest.approx(np.std(direct, ddof=1), abs=1e-4)
    assert scores(found, "File", "seconds") == [None] * 3
    assert all(scores(found, "Command", "seconds"))
    assert "| a b | File |" in found.to_text()
    assert "The command" in page.make_report(found.results)[0]


def test_a_function_gets_what_it_names():
    told = {}

    def everything(lr, hr, **facts):
        told.update(facts)
        return blend(lr, hr)

    np.savetxt("response.csv", broad_response(3, 10), delimiter=",")
    benchmark(methods=everything, srf="response.csv", psf="box", shift="0,0", wavelengths="400-850")
    assert (told["ratio"], told["scene"]) == (4, "c")
    np.testing.assert_allclose(told["response"], broad_response(3, 10))
    np.testing.assert_allclose(told["kernel"], np.full((4, 4), 1 / 16))
    np.testing.assert_allclose(told["wavelengths"], np.arange(400, 851, 50))


def test_fuse_gives_a_function_the_files_units_and_nothing_that_it_did_not_ask_for():
    def of_a_problem(problem, gain=1, offset=0, **others):
        assert not others
        return problem.blur.interpolate(problem.hsi) * gain + offset

    lr, hr, _ = triple(0)
    fused = hsisr.fuse(lr, hr, method=blend, align="none", screen=False)
    np.testing.assert_allclose(fused.data, blend(lr, hr), rtol=1e-4)
    assert hsisr.fuse(lr, hr, method=of_a_problem).data.mean() == pytest.approx(lr.mean(), rel=0.01)


def test_evaluate_takes_the_wavelengths_that_a_sensor_needs():
    pair = {"lr": "lr/c.npy", "hr": "hr/c.npy", "srf": "rgb"}
    with pytest.raises(HsisrError, match="--wavelengths"):
        hsisr.evaluate("SR/c.npy", **pair)
    assert hsisr.evaluate("SR/c.npy", **pair, wavelengths="400-700").qnr > 0.5


def test_a_signature_that_fits_neither_form_is_explained_before_any_run():
    with pytest.raises(UsageError, match=r"needs the argument 'weights'.*f\(lr, hr\)"):
        benchmark(methods=lambda lr, hr, weights: lr, output="out")
    assert not Path("out").exists()


def test_a_function_is_run_afresh_unless_it_declares_its_files(monkeypatch):
    monkeypatch.setattr("hsisr_cli.api.benchmarking.write_outputs", lambda *_: None)

    def trained(lr, hr):
        return blend(lr, hr) * float(Path("gain.txt").read_text())

    def reused(gain):
        Path("gain.txt").write_text(gain)
        return benchmark(methods=trained, output="out", overwrite=True).results.runs[0].reused

    assert [reused("1"), reused("1")] == [False, False]
    trained.depends_on = ["gain.txt"]
    assert [reused("1"), reused("1"), reused("1.01")] == [False, True, False]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.unlink(), "c.npy"),
        (lambda path: np.save(path, np.load(path)[1:]), "31 × 24 × 10"),
        (
            lambda path: np.save(path, np.where(np.eye(32, 24)[..., None], np.nan, np.load(path))),
            "24 pixels",
        ),
    ],
)
def test_a_bad_result_fails_only_its_own_cell(spoil, cause):
    spoil(Path("SR/c.npy"))
    found = benchmark(methods=blend, results={"File": "SR/{scene}.npy"})
    assert scores(found, "File") == [pytest.approx(expected(0)), None, None]
    assert cause in scores(found, "File", "error")[1]
    assert all(scores(found, "blend"))


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("import time; time.sleep(60)", "stopped after 0.5 s"),
        ("import sys; sys.exit('no licence')", "exit status 1). It printed: no licence"),
    ],
)
def test_a_failed_command_says_why(code, cause):
    command = {"Rival": [sys.executable, "-I", "-S", "-c", code, "{out}"]}
    found = benchmark("gt/c.npy", commands=command, command_timeout=0.5 if "sleep" in code else 60)
    assert cause in found.rows[0]["error"]


def test_a_declared_command_needs_consent():
    command = [sys.executable, "my program.py", "{lr}", "{hr}", "{out}"]
    declared = {**PATTERNS, "commands": {"Rival": {"run": command, "format": "npy"}}}
    Path("plan.yaml").write_text(json.dumps(declared))
    with pytest.raises(UsageError, match="--allow-commands"):
        benchmark((), config="plan.yaml")
    found = benchmark((), config="plan.yaml", allow_commands=True)
    assert scores(found, "Rival")[0] == pytest.approx(expected(0), abs=1e-4)


def test_a_scale_is_never_fitted_and_the_warning_gives_the_option():
    for scene in SCENES:
        result = np.load(f"SR/{scene}.npy").transpose(2, 0, 1) / 2047 * 65535
        scipy.io.savemat(f"SR/{scene}.mat", {"sri": result.round().astype("uint16")})
    rival = {"results": "Rival=SR/{scene}.mat", "result_axes": "bands,rows,cols"}
    unstated = benchmark(**rival)
    assert scores(unstated, "Rival")[0] < 0
    assert "--result-scale Rival=0-65535:0-2047" in unstated.to_text()
    stated = benchmark(**rival, result_scale="Rival=uint16:0-2047")
    assert scores(stated, "Rival")[0] == pytest.approx(expected(0), abs=0.01)
    assert "scale=0-65535:0-2047, axes=bands,rows,cols" in stated.to_text("latex")


@pytest.mark.parametrize("keys", ["ms pan gt", "MS PAN GT", "LRHSI RGB GT"])
def test_a_file_of_four_axes_is_a_collection(keys):
    with h5py.File("test.h5", "w") as file:
        for key, images in zip(keys.split(), zip(triple(0), triple(1), strict=True), strict=True):
            file[key] = np.transpose(images, (0, 3, 1, 2))
    found = benchmark("test.h5", blend)
    assert scores(found, "blend")[:2] == pytest.approx([expected(0), expected(1)], abs=1e-4)


def test_a_folder_and_a_catalogue_entry_are_collections():
    assert [row["dataset"] for row in benchmark("gt", blend).rows] == ["gt/a b", "gt/c", "gt"]
    entry = {"file": PATTERNS["reference"], "lr": PATTERNS["lr"], "hr": PATTERNS["hr"]}
    Path("mine.yaml").write_text(json.dumps({"datasets": {"mine": entry}}))
    found = benchmark("mine", blend, catalog="mine.yaml")
    assert scores(found, "blend")[:2] == pytest.approx([expected(0), expected(1)], abs=1e-4)


def test_a_folder_of_tiles_is_scenes_as_a_data_set_and_a_mosaic_as_one_image_of_a_pair():
    def write(path, image, size, top=0):
        Path(path).parent.mkdir(exist_ok=True)
        grid = hsisr.Grid((size, 0, 500_000, 0, -size, 4_000_000 - size * top), "EPSG:32633")
        hsisr.write(path, hsisr.Cube(image, hsisr.Metadata(grid=grid)))

    lr, hr, reference = triple(0)
    write("lr.tif", lr, 40)
    for top in (0, 16):
        write(f"sharp/{top}.tif", hr[top : top + 16], 10, top)
        write(f"true/{top}.tif", reference[top : top + 16], 10, top)
    assert [row["dataset"] for row in benchmark("true", blend).rows] == [
        "true/0",
        "true/16",
        "true",
    ]
    found = benchmark(methods=blend, lr="lr.tif", hr="sharp", reference="true")
    assert scores(found, "blend") == pytest.approx([expected(0)], abs=1e-4)


def test_saved_results_are_read_back_with_the_same_scores():
    first = benchmark(methods="Base=bicubic", save_results="kept", peak=2047)
    again = benchmark(results="Kept=kept/Base/{scene}.tif", peak=2047)
    assert scores(again, "Kept") == pytest.approx(scores(first, "Base"), abs=1e-4)
    error = hsisr.read("kept/Base/c.tif").data - triple(1)[2]
    by_hand = np.mean(10 * np.log10(2047**2 / np.mean(error**2, axis=(0, 1))))
    assert scores(first, "Base")[1] == pytest.approx(by_hand, abs=1e-3)
    with pytest.raises(HsisrError, match="--overwrite"):
        benchmark(methods="Base=bicubic", save_results="kept")


def test_without_a_reference_the_scores_are_those_of_evaluate():
    found = benchmark(reference=None, results="File=SR/{scene}.npy")
    alone = hsisr.evaluate("SR/c.npy", lr="lr/c.npy", hr="hr/c.npy")
    assert scores(found, "File", "hqnr")[1] == pytest.approx(alone.hqnr, abs=1e-4)
    assert "HQNR" in page.make_report(found.results)[0]


def test_the_options_of_a_pair_apply_to_all_three_images():
    lr, hr, reference = triple(0)
    for name, image, size in (("lr", lr, 40), ("hr", hr, 10), ("gt", reference, 10)):
        grid = hsisr.Grid((size, 0, 500_000, 0, -size, 4_000_000), "EPSG:32633")
        hsisr.write(f"{name}.tif", hsisr.Cube(image, hsisr.Metadata(grid=grid)))
    pair = {"lr": "lr.tif", "hr": "hr.tif", "resolution": 20, "lr_bands": "1-6"}
    (row,) = benchmark(
        methods=lambda lr, hr: lr.repeat(2, 0).repeat(2, 1), **pair, reference="gt.tif"
    ).rows
    truth = reference[..., :6].reshape(16, 2, 12, 2, 6).mean(axis=(1, 3))
    assert row["psnr"] == pytest.approx(
        psnr(truth, lr[..., :6].repeat(2, 0).repeat(2, 1)), abs=1e-3
    )
    assert benchmark(methods="bicubic", **pair, reference=None).rows[0]["protocol"]["ratio"] == 2
    # In degrees, about the top left quarter.
    area = {
        "lr": "lr.tif",
        "hr": "hr.tif",
        "reference": "gt.tif",
        "area": "15,36.1433,15.0013,36.2",
    }
    (row,) = benchmark(methods=blend, **area).rows
    assert row["shape"] == (16, 12, 10)
    assert row["psnr"] == pytest.approx(
        psnr(reference[:16, :12], blend(lr, hr)[:16, :12]), abs=1e-3
    )
    with pytest.raises(UsageError, match="--lr-bands is for given pairs"):
        benchmark("gt.tif", "bicubic", lr_bands="1-6")


def test_evaluate_makes_one_table_of_several_results():
    result = np.load("SR/c.npy")
    scipy.io.savemat("flat.mat", {"Z": result.reshape(-1, 10, order="F").T / 2047})
    results = {"A_1": result, "Flat": "flat.mat", "Lost": "lost.npy"}
    stated = {"result_scale": {"Flat": "0-1:0-2047"}, "result_axes": {"Flat": "bands,cols,rows"}}
    table = hsisr.evaluate("gt/c.npy", results, ratio=4, **stated)
    assert [table[label].psnr for label in table] == pytest.approx([expected(1)] * 2, abs=1e-3)
    assert list(table.errors) == ["Lost"]
    assert rf"A\_1 & \textbf{{{expected(1):.2f}}}" in table.to_text("latex")
    assert table.rows[1]["read_as"] == {"scale": "0-1:0-2047", "axes": "bands,cols,rows"}


@pytest.mark.parametrize(("order", "axes"), [("C", "bands,rows,cols"), ("F", "bands,cols,rows")])
def test_a_flattened_result_is_reshaped_as_the_user_states(order, axes):
    np.save("flat.npy", np.load("SR/c.npy").reshape(-1, 10, order=order).T)
    with pytest.raises(hsisr.HsisrError, match=f"--result-axes {axes}"):
        hsisr.evaluate("gt/c.npy", "flat.npy")
    scores = hsisr.evaluate("gt/c.npy", "flat.npy", result_axes=axes)
    assert scores.psnr == pytest.approx(expected(1), abs=1e-3)
