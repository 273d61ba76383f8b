"""From what the user names to an image: a file, a product, tiles, an item or a collection."""

from hsisr_cli.inputs.reading import open_alike, open_cube, open_pair, read
from hsisr_cli.io.axes import ShapeHint

__all__ = ["ShapeHint", "open_alike", "open_cube", "open_pair", "read"]
