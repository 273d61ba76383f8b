"""No folder, password or token reaches a file or stdout, from any command."""

import json
import re
import sys
from pathlib import Path

import pytest
from matplotlib.text import Text

from hsisr_cli import Cube, Metadata, write
from hsisr_cli.privacy import public, public_names
from tests.scenes import fields

# Each survives escaping in HTML, LaTeX and file names.
SECRETS = ("Clientname", "Projectname", "passw0rd", "t0kenvalue", "argum3nt", "envir0nment")
OWN = """
import dataclasses

@dataclasses.dataclass(frozen=True)
class Settings:
    weights: str = ""
    api_key: str = ""

def fuse(lr, hr, ratio, settings: Settings):
    return lr.repeat(ratio, 0).repeat(ratio, 1)
"""
FAILS = "import os, sys; sys.exit(f'{sys.argv} {os.environ[\"MY_TOKEN\"]} {__file__}')"
TABLES = ("table", "json", "csv", "markdown", "latex")


@pytest.mark.slow
@pytest.mark.usefixtures("in_this_process", "undrawn_figures")
def test_nothing_private_leaves_the_machine(hsisr, server, tmp_path, monkeypatch):
    (home := tmp_path / "Clientname, Ltd" / "the Projectname").mkdir(parents=True)
    monkeypatch.setenv("HSISR_DATA_DIR", str(home / "data"))
    monkeypatch.setenv("MY_TOKEN", "envir0nment")
    said, set_text = [], Text.set_text
    monkeypatch.setattr(Text, "set_text", lambda t, s: said.append(str(s)) or set_text(t, s))

    def run(*arguments, status=0, formats=(None,)):
        for kind in formats:
            result = hsisr(*arguments, *(["--format", kind] if kind else []), status=status)
            assert not [secret for secret in SECRETS[2:] if secret in result.stderr]
            said.append(result.stdout)
        return result.stdout

    write(scene := home / "scene.tif", Cube(fields(32, 32, 6), Metadata(range(450, 1000, 100))))
    (srf := home / "srf.csv").write_text("1,1,1,0,0,0\n0,0,0,1,1,1\n")
    (psf := home / "psf.csv").write_text("1,1\n1,1\n")
    (home / "fails.py").write_text(FAILS)
    Path("own_private.py").write_text(OWN)
    sensors = ["--srf", srf, "--psf", psf]
    for more in (["-o", home], ["-o", home / "all.h5"], ["-o", home, "--patches", 16]):
        run("simulate", scene, "--ratio", 2, *sensors, *more)
    lr, hr, reference = (home / f"{name}.tif" for name in ("lr", "hr", "reference"))
    server.files = {f"/{file.name}": file.read_bytes() for file in (hr, reference)}
    web = server.url.replace("//", "//me:passw0rd@") + "/{}.tif?sig=t0kenvalue"
    own = ["-m", "own_private:fuse", "--set", "api_key=t0kenvalue"]
    for suffix in ("tif", "img", "nc", "zarr", "mat", "npy", "npz"):
        run("fuse", lr, hr, "-o", home / f"out.{suffix}", *own, "--set", f"weights={home}/w.pt")
    sides = ["--report", "page.html", "--save-sensors", "sensors.json", "--quality", "q.tif"]
    run("fuse", lr, web.format("hr"), "-o", "out.tif", "-m", "glp", "-j", 1, *sensors, *sides)
    run("preview", lr, web.format("hr"), "-o", "preview.pdf")
    for file in (home / "out.tif", web.format("hr"), srf):
        run("info", file, formats=TABLES[:2])
    (catalog := home / "mine.yaml").write_text(
        f"datasets:\n  far: {{file: far.tif, urls: ['{web}']}}"
    )
    run("datasets", "--catalog", catalog, formats=TABLES[:2])
    run("methods", formats=TABLES[:2])

    results = home / "out.tif", web.format("reference"), web.format("absent"), home / "absent.tif"
    run("evaluate", reference, *results, formats=TABLES, status=1)
    run("evaluate", reference, results[1], "--figures", "figures", formats=TABLES[1:2])
    run("evaluate", results[0], "--lr", lr, "--hr", web.format("hr"), formats=TABLES)
    ranked = ["--lr", lr, "--hr", web.format("hr"), "-m", "glp", "-o", "ranked", "--overwrite"]
    run("benchmark", *ranked, "-j", 1, formats=TABLES[:2])
    command = f"C={sys.executable} '{home}/fails.py' --key=argum3nt -p argum3nt {{out}}"
    rows = [*own, "--sweep", f"weights={home}/a/w.pt;{home}/b/w.pt", "--command", command]
    rows += ["--result", f"R={results[1]}", "--result", f"Gone={results[3]}"]
    rows += ["--save-results", home / "kept", "-j", 1, "-o", "compared", "--ratio", 2]
    text = run("benchmark", scene, *sensors, *rows, status=1)

    assert {"scene.tif", "(weights=w.pt)", "(2).pt)"} <= {*text.split()}
    record = json.loads(Path("compared/results.json").read_text())
    assert record["results"][2]["source"] == {"result": f"{server.url}/reference.tif"}
    inputs = {srf, psf, catalog, home / "fails.py"}
    for file in {*tmp_path.rglob("*")} - inputs:
        said.append(file.name if file != home and file != home.parent else "")
        if file.is_file() and file.suffix != ".pyc":
            said.append(file.read_bytes().replace(b"\0", b"").decode("latin-1"))
    private = "|".join((*SECRETS, re.escape(str(tmp_path)), re.escape(sys.prefix)))
    assert not [found for text in said for found in re.findall(f".{{0,40}}(?:{private})", text)]


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("/home/ann/my work/a.tif and b/c.tif.", "a.tif and b/c.tif."),
        (r"from C:\Users\Ann Lee\a.tif", "from a.tif"),
        ("/data/ann/{scene}/hsi.mat", "{scene}/hsi.mat"),
        ("~/work/a.h5:/group/cube", "a.h5:/group/cube"),
        ("NETCDF:/home/ann/a.nc, file:///home/ann/b.nc", "NETCDF:a.nc, b.nc"),
        ("see ftp://ann:pw@host/a.tif?k=1#2.", "see ftp://host/a.tif."),
        ("run --api-key abc password=def", "run --api-key … password=…"),
        ("W /m2/sr, W/(m2)/sr, PSNR / SAM, 1/2", "W /m2/sr, W/(m2)/sr, PSNR / SAM, 1/2"),
    ],
)
def test_what_is_shown_of_a_text(given, shown):
    assert public(given) == shown


def test_inputs_of_one_name_stay_apart():
    assert list(public_names(["/a/out.tif", "/b/out.tif"]).values()) == ["out.tif", "out (2).tif"]
