"""The switches that `fctn` and `guided` share."""

from dataclasses import dataclass

from hsisr_cli.solvers.method import parameter


@dataclass(frozen=True)
class AdaptiveSteps:
    """All are on by default. They exist to measure what each step is worth."""

    denoise: bool = parameter(True, "Denoise the sharp image first.")
    smooth_spectra: bool = parameter(True, "Filter the spectral basis along the bands.")
    consistency: bool = parameter(True, "Close with a step towards the sharp image.")
    trust: bool = parameter(True, "Settle what the two images disagree on.")
