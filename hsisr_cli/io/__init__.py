"""Single files: their formats, their metadata, and writing them safely."""

from hsisr_cli.io.outputs import atomic_path, check_output
from hsisr_cli.io.source import ReadOptions
from hsisr_cli.io.writing import CubeWriter, create_cube, write

__all__ = ["CubeWriter", "ReadOptions", "atomic_path", "check_output", "create_cube", "write"]
