"""From two files to a picture: ``two_files.py LR HR PICTURE.png``."""

import sys

from matplotlib import pyplot

import hsisr

lr_path, hr_path, picture = sys.argv[1:]
fused = hsisr.fuse(lr_path, hr_path)

figure, (before, after) = pyplot.subplots(1, 2, figsize=(9, 4.5), layout="constrained")
hsisr.read(lr_path).plot(before)
fused.plot(after)
figure.savefig(picture)
