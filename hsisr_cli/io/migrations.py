"""Reading the images that earlier releases wrote.

Release 0.3.0 followed an ENVI header's `reflectance scale factor` by `reflectance__scale_factor`.
That needs no code: the gains beside them state the same scale.
"""

from collections.abc import Callable
from dataclasses import replace

from hsisr_cli.io.metadata import TIME_KEY, iso_time
from hsisr_cli.raster import Metadata


def with_time_beside(metadata: Metadata, text_of: Callable[[str], str]) -> Metadata:
    """Release 0.3.0 kept the time outside the JSON, in another array of a MAT, NPY or NPZ file."""
    return replace(metadata, acquired=metadata.acquired or iso_time(text_of(TIME_KEY)))
