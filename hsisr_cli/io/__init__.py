"""Files to cubes and back. Tables, YAML and archives have their own modules."""

from hsisr_cli.io.ambiguity import ShapeHint
from hsisr_cli.io.outputs import atomic_path, check_output
from hsisr_cli.io.reading import open_alike, open_cube, open_pair, read
from hsisr_cli.io.source import ReadOptions
from hsisr_cli.io.writing import CubeWriter, create_cube, write

__all__ = [
    "CubeWriter",
    "ReadOptions",
    "ShapeHint",
    "atomic_path",
    "check_output",
    "create_cube",
    "open_alike",
    "open_cube",
    "open_pair",
    "read",
    "write",
]
