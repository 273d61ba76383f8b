import pytest

from hsisr_cli.catalog.entries import read_yaml
from hsisr_cli.errors import HsisrError


def bomb(template):
    levels = (f"a{n}: &a{n} {template % ', '.join([f'*a{n - 1}'] * 9)}" for n in range(1, 12))
    return "\n".join(["a0: &a0 {x: 1}", *levels])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_values_mean_what_people_expect(tmp_path, encoding):
    text = (
        "base: &b {mu: 1e-3, drop: 010}\t\r\nmine:\r\n\xa0\xa0<<: *b\r\n  crop: 1:30\r\n  by: Zoë"
    )
    (tmp_path / "x.yaml").write_bytes(text.encode(encoding))
    mine = read_yaml(tmp_path / "x.yaml")["mine"]
    assert mine == {"mu": 0.001, "drop": 10, "crop": "1:30", "by": "Zoë"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (bomb("[%s]"), "over 1,000,000 values"),
        (bomb("{<<: [%s]}"), "over 1,000,000 values"),
        ("a: &a [*a]", "contains itself"),
        ("[" * 5000, "nested too deeply"),
        ("a: 1\nb: 2\na: 3", "line 3: the key 'a' is already on line 1"),
        ("a:\n\tb: 1", "line 2.*not tabs"),
        ("a: !!python/name:os.getcwd", "line 1: not valid YAML"),
        ("a: 2024-13-45", "not valid YAML"),
    ],
    ids=range(8),
)
def test_bad_yaml_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "x.yaml").write_text(text)
    with pytest.raises(HsisrError, match=rf"x\.yaml.*{message}"):
        read_yaml(tmp_path / "x.yaml")
