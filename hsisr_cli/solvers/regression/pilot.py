"""The kernels of the regression from the guide to the spectra, for `guided`.

With u(x) the whitened guide at pixel x, extended by a constant, the four kernels are

    linear      u(x)·u(x')
    non-linear  a Gaussian kernel on u and on its local mean: see `fourier`
    near        u(x)·u(x')·b(x)·b(x') times a Gaussian of the distance; b grows with brightness
    far         u(x)·u(x') times a wider Gaussian of the distance

A "tuned" constant was set by trial on the scenes of docs/results.md. Changing one moved the PSNR
of eight pairs by −0.4 to +0.1 dB, but for `NEAR_SCALE`, which loses up to 1 dB when it is doubled.
"""

import numpy as np

from hsisr_cli.sensing.resampling import smooth
from hsisr_cli.solvers.regression.fourier import fourier_kernel
from hsisr_cli.solvers.regression.kernels import FeatureKernel, LocalKernel
from hsisr_cli.solvers.regression.posterior import (
    TOLERANCE,
    TOLERANCE_WHEN_LARGE,
    Regression,
    regress,
)
from hsisr_cli.solvers.subspace.reduced import Reduced

# In coarse pixels (tuned): the σ of the near and of the far Gaussian.
NEAR_SCALE = 0.8
FAR_SCALE = 4.0
# b is the brightness over its mean, plus this (tuned).
DARK_LEVEL = 0.2
# The non-linear map is learnt on mixed pixels and used on pure ones, which is a risk. So this share
# (tuned) of the result comes from a fit without it.
LINEAR_SHARE = 0.3


def regress_on_guide(reduced: Reduced, *, nonlinear: bool, local: bool) -> Regression:
    """A linear map, a ``nonlinear`` one, and levels (with ``local``, slopes too) that drift."""
    blur, affine = reduced.problem.blur, reduced.guide.affine_features()
    if reduced.problem.msi.shape[2] == 1:
        # Brightness alone cannot tell materials apart, so a flexible map learns only accidents.
        nonlinear = local = False
    maps = [FeatureKernel(lambda: iter([affine]), blur)]
    if nonlinear:
        maps.append(fourier_kernel(affine[..., :-1], blur, reduced.problem.seed))
    drifting = affine if local else affine[..., -1:]
    brightness = smooth(np.abs(reduced.problem.msi).mean(axis=2, keepdims=True), 1)
    near = drifting * (DARK_LEVEL + brightness / (brightness.mean() or 1))
    drifts = [LocalKernel(near, NEAR_SCALE, blur), LocalKernel(drifting, FAR_SCALE, blur)]
    simpler_share = LINEAR_SHARE if nonlinear else 0
    tolerance = TOLERANCE_WHEN_LARGE if reduced.problem.is_large else TOLERANCE
    return regress(reduced.coarse, reduced.shared, maps, drifts, simpler_share, tolerance)
