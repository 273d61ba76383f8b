import numpy as np
import pytest

import hsisr
from hsisr_cli.metrics.patches import Metric, mean_value
from hsisr_cli.metrics.registry import METRICS
from tests.scenes import fields


def test_a_metric_is_one_definition_and_its_key(monkeypatch):
    def sums(patch):
        errors = np.abs(np.subtract(*patch.spectra()))
        return np.array([errors.sum(), errors.size])

    metric = Metric("MAE", "", sums, mean_value, 3)
    monkeypatch.setattr("hsisr_cli.metrics.definitions.MAE", metric, raising=False)
    for module in ("registry", "scores"):
        monkeypatch.setattr(f"hsisr_cli.metrics.{module}.METRICS", (*METRICS, "mae"))
    first, second = fields(40, 70, 6), fields(40, 70, 6, seed=1)
    scores = hsisr.evaluate(first, second, metrics="mae")
    assert scores.values["mae"] == pytest.approx(np.abs(first - second).mean())
