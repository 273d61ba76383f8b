"""From what the user names to an image: a file, a product, tiles, an item or a collection."""

from hsisr_cli.inputs.reading import open_alike, open_cube, open_pair, read

__all__ = ["open_alike", "open_cube", "open_pair", "read"]
