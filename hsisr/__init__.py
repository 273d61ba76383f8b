"""Fuse a coarse hyperspectral image with a sharp multispectral one.

These are the public names of ``hsisr_cli``, which holds the code. Each is imported on first use.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hsisr_cli import *  # noqa: F403
    from hsisr_cli import __version__ as __version__
else:
    import hsisr_cli
    from hsisr_cli import __all__, __dir__  # noqa: F401

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'hsisr' has no attribute {name!r}")
        return getattr(hsisr_cli, name)
