"""The interface that every fusion method has."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Generic, Literal, TypeVar

from hsisr_cli.errors import HsisrError
from hsisr_cli.progress import Progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.problem import Problem

P = TypeVar("P")

Origin = Literal["published", "reconstructed", "ours", "supplied"]


@dataclass(frozen=True)
class Method(Generic[P]):
    """A fusion method.

    Attributes:
        summary: One line for ``hsisr methods``.
        parameters: The frozen dataclass of what can be set.
        solve: Returns the (rows, cols, HSI bands) cube, in the problem's units.
        solve_with_uncertainty: Returns that cube and each value's standard error.
        cite: Its keys in the benchmark's bibliography.
        origin: Whose it is. A reconstructed one was written from an abstract alone, so its results
            are not the authors'. A supplied one is the user's.
        working_cubes: Peak memory, in float64 cubes the size of the result; it sizes the tiles.
        uses_msi: False for plain interpolation, whose misfit to the sharp image says nothing.
        extra: A module that it needs, and the extra of hsisr that installs it.
        quick: A tile takes seconds and touches no global state, so threads may solve the tiles.
    """

    summary: str
    parameters: type[P]
    solve: Callable[[Problem, P, Progress], Array]
    solve_with_uncertainty: Callable[[Problem, P, Progress], tuple[Array, Array]] | None = None
    citation: str = ""
    cite: tuple[str, ...] = ()
    origin: Origin = "published"
    working_cubes: float = 4
    uses_msi: bool = True
    extra: tuple[str, str] | None = None
    quick: bool = False

    @property
    def reconstruction(self) -> bool:
        return self.origin == "reconstructed"

    def check_is_installed(self, name: str) -> None:
        if self.how_to_install:
            raise HsisrError(f"The method {name} cannot run. {self.how_to_install}")

    @property
    def how_to_install(self) -> str | None:
        """None if it can run as things are."""
        if self.extra is None or find_spec(self.extra[0]):
            return None
        return f"It needs {self.extra[0]}: pip install 'hsisr[{self.extra[1]}]'"
