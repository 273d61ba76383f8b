"""Fuse a spoilt pair as it is and after mending, and draw both: ``spoilt.py [PICTURE]``."""

import sys

import hsisr
from hsisr_cli.plotting.figures import save_strip

lr, hr, reference = hsisr.simulate(
    "indian-pines", ratio=4, snr_hsi=35, snr_msi=40, shift=(5, -3), turn=2, clouds=0.08
)
images = {
    "Coarse, displaced": lr,
    "Sharp, with clouds": hr,
    "Fused as it is": hsisr.fuse(lr, hr, align="none", screen=False),
    "Fused by default": hsisr.fuse(lr, hr),
    "Reference": reference,
}
save_strip(sys.argv[1] if len(sys.argv) > 1 else "spoilt.png", images, reference)
