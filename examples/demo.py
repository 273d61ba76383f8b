"""Simulate a pair from the bundled scene, fuse it, score it and draw it: ``demo.py [FOLDER]``."""

import sys
from pathlib import Path

import hsisr

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "demo")
folder.mkdir(parents=True, exist_ok=True)

lr, hr, reference = hsisr.simulate("indian-pines")
print(f"Indian Pines: fusing {lr.shape} with {hr.shape}\n")
print(f"{'method':10}{'PSNR, dB':>10}{'SAM, °':>10}{'ERGAS':>10}{'Q2n':>10}")
results = {}
for method in ("bicubic", "fctn", "guided"):
    results[method] = hsisr.fuse(lr, hr, method=method)
    scores = hsisr.evaluate(reference, results[method])
    print(f"{method:10}{scores.psnr:10.2f}{scores.sam:10.2f}{scores.ergas:10.3f}{scores.q2n:10.3f}")

hsisr.write(folder / "fused.tif", results["fctn"], overwrite=True)
images = {"Coarse": lr, "Sharp": hr, "Fused": results["fctn"], "Reference": reference}
named = (hsisr.Cube(image.data, image.metadata, name) for name, image in images.items())
hsisr.preview(*named, output=folder / "before-after.png", colour="false", overwrite=True)
print(f"\nSaved {folder / 'fused.tif'} and {folder / 'before-after.png'}")
