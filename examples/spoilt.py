"""Fuse a displaced coarse image with a cloudy sharp one, and draw them: ``spoilt.py [PICTURE]``."""

import sys

import hsisr

lr, hr, reference = hsisr.simulate(
    "indian-pines", ratio=4, snr_hsi=35, snr_msi=40, shift=(5, -3), turn=2, clouds=0.08
)
images = {"Displaced": lr, "Cloudy": hr, "Fused": hsisr.fuse(lr, hr), "Reference": reference}
named = (hsisr.Cube(image.data, image.metadata, name) for name, image in images.items())
picture = sys.argv[1] if len(sys.argv) > 1 else "spoilt.png"
hsisr.preview(*named, output=picture, colour="false", overwrite=True)
