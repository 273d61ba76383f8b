import math

import pytest

from hsisr_cli.api.benchmarking import make_plan
from hsisr_cli.benchmarking.plan import Plan, read_plan
from hsisr_cli.errors import HsisrError, UsageError


def read(folder, text):
    (folder / "run.yaml").write_text(text)
    return read_plan(folder / "run.yaml")


def test_yaml_and_flags_declare_the_same_plan(tmp_path):
    declared = read(
        tmp_path,
        "datasets: indian-pines\nmethods: [gsa, cnmf]\nseeds: 2\npsf: gaussian:3\n"
        "sweep: {snr-hsi: [20, none], shift: [[0, 0], [1.5, -1]]}",
    )
    flags = {
        "seeds": 2,
        "psf": "gaussian:3",
        "sweep": {"snr_hsi": "20, inf", "shift": "0,0;1.5,-1"},
    }
    assert dict(declared) == dict(make_plan("indian-pines", ["gsa", "cnmf"], flags)) | {
        "readings": {}
    }
    assert declared.conditions()[-1] == {"snr_hsi": math.inf, "shift": (1.5, -1)}


def test_a_parameter_applies_to_the_methods_that_have_it():
    plan = Plan(
        methods=("bicubic", "nptsr", "fctn-paper"),
        set={"nptsr.tuning": "noise-aware", "tuning": "authors"},
        sweep={"graph": ("none", "relative")},
    )
    assert [variant.label for variant in plan.variants] == [
        "bicubic",
        "nptsr (noise-aware)",
        "fctn-paper (graph=none)",
        "fctn-paper (graph=relative)",
    ]


def test_the_users_factors_displace_a_data_sets():
    (variant,) = Plan(methods=("fctn-paper",), set={"factors": "8,2"}).variants
    parameters = variant.parameters({"row_factors": [4, 4], "mu": 3})
    assert (parameters["factors"], parameters["row_factors"], parameters["mu"]) == ([8, 2], None, 3)


@pytest.mark.parametrize("key", ["nothing", "hysure.tuning", "bicubic.tuning"])
def test_a_setting_that_no_method_would_use_is_refused(key):
    with pytest.raises(UsageError, match=key.split(".")[0]):
        _ = Plan(methods=("bicubic", "gsa"), set={key: "authors"}).variants


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("method: gsa", "method: unknown key. Did you mean 'methods'?"),
        ("ratio:", "ratio: it has no value"),
        ("results: {A: {file: a, axes: up}}", "results.A.axes: 'up' is not valid: give the stored"),
        ("methods: [gsaa]", "methods: There is no method 'gsaa'"),
        ("datasets: [pavai]", "datasets: There is no data set 'pavai'"),
        ("sweep: {ratio: [4, 2.5]}", "sweep.ratio: [4, 2.5] is not valid"),
        ("methods: [gsa]\nset: {tuning: best}", "set.tuning: gsa: tuning=best is not valid"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(tmp_path, text, message):
    with pytest.raises(HsisrError) as raised:
        read(tmp_path, text)
    assert f"run.yaml: {message}" in str(raised.value)
