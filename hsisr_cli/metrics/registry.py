"""The metrics by key. To add one, write a `Metric` in `definitions`, and its key here.

The flags, the tables and the files all follow from that. `--help` imports this, so it is light.
"""

import pkgutil
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hsisr_cli.metrics.patches import Metric

METRICS = ("psnr", "sam", "ergas", "q2n", "rmse", "ssim", "uiqi", "cc", "scc", "cube_psnr")
USUAL_METRICS = METRICS[:6]
"""Those that `evaluate` shows unless it is asked for others."""


def find_metric(key: str) -> "Metric":
    """The metric with this key, which must be one of `METRICS`."""
    metric: Metric = pkgutil.resolve_name(f"{__package__}.definitions:{key.upper()}")
    return metric


def metric_names(given: Any) -> tuple[str, ...]:
    """A converter: from a list, a text with commas, or "all"."""
    listed = given if isinstance(given, list | tuple) else str(given).split(",")
    names = [str(name).strip().lower().replace("-", "_") for name in listed]
    if names != ["all"] and not (names and set(names) <= set(METRICS)):
        raise ValueError(f"all, or some of {', '.join(METRICS)}")
    return tuple(METRICS if names == ["all"] else dict.fromkeys(names))
