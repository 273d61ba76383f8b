"""The choice between a method's published settings and settings that follow the noise."""

from dataclasses import dataclass
from typing import Literal, TypeVar

from hsisr_cli.solvers.parameters import parameter

T = TypeVar("T")


@dataclass(frozen=True)
class Tunable:
    """Parameters whose ``auto`` values are filled in by ``tuning``."""

    tuning: Literal["authors", "noise-aware"] = parameter(
        "authors", "authors: the published settings; noise-aware: set from the measured noise."
    )

    @property
    def noise_aware(self) -> bool:
        return self.tuning == "noise-aware"

    def choose(self, given: T | None, *, authors: T, noise_aware: T) -> T:
        """The value that the user gave, or else the one for this tuning."""
        if given is not None:
            return given
        return noise_aware if self.noise_aware else authors
