import io
import tarfile
import zipfile

import pytest

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.formats.archives import extract_member


def make_zip(path, names):
    with zipfile.ZipFile(path, "w") as archive:
        for name in names:
            archive.writestr(name, name)


def make_tar(path, names):
    with tarfile.open(path, "w:gz") as archive:
        for name in names:
            entry = tarfile.TarInfo(name)
            entry.size = len(name)
            archive.addfile(entry, io.BytesIO(name.encode()))


@pytest.mark.parametrize("make", [make_zip, make_tar])
def test_a_member_is_found_in_any_folder(tmp_path, make):
    make(tmp_path / "a", ["README", "__MACOSX/._x.mat", "scene/x.mat"])
    extract_member(tmp_path / "a", "x.mat", tmp_path / "out")
    assert (tmp_path / "out").read_text() == "scene/x.mat"


@pytest.mark.parametrize("make", [make_zip, make_tar])
@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["../x.mat"], "leads outside"),
        (["x.mat", "..\\y"], "leads outside"),
        (["/x.mat"], "leads outside"),
        (["y.mat"], "has no file named"),
        (["a/x.mat", "b/x.mat"], "has 2 files named"),
    ],
)
def test_nothing_comes_out_of_a_doubtful_archive(tmp_path, make, names, message):
    make(tmp_path / "a", names)
    with pytest.raises(HsisrError, match=message):
        extract_member(tmp_path / "a", "x.mat", tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def test_a_corrupt_member_leaves_no_file(tmp_path):
    make_zip(tmp_path / "a", ["x.mat"])
    (tmp_path / "a").write_bytes(
        (tmp_path / "a").read_bytes().replace(b"x.matx.mat", b"x.matx.maX")
    )
    with pytest.raises(HsisrError, match="damaged"):
        extract_member(tmp_path / "a", "x.mat", tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["a"]
