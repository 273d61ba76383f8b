"""The regression from the guide to the spectra: all of `guided`, and the start of `fctn`."""

from hsisr_cli.solvers.adaptive.fourier import fourier_kernel
from hsisr_cli.solvers.adaptive.kernels import FeatureKernel, LocalKernel
from hsisr_cli.solvers.adaptive.reduced import Reduced
from hsisr_cli.solvers.adaptive.regression import Regression, regress

# In coarse pixels: how fast the local maps may drift. The data weigh the two.
LOCAL_SCALES = (0.8, 2.5)


def regress_on_guide(reduced: Reduced, *, nonlinear: bool, local: bool) -> Regression:
    """A linear map, a ``nonlinear`` one, and levels (with ``local``, slopes too) that drift."""
    blur, affine = reduced.problem.blur, reduced.guide.affine_features()
    maps = [FeatureKernel(lambda: iter([affine]), blur)]
    if nonlinear:
        maps.append(fourier_kernel(affine[..., :-1], blur, reduced.problem.seed))
    drifting = [LocalKernel(affine if local else affine[..., -1:], s, blur) for s in LOCAL_SCALES]
    return regress(reduced.coarse, reduced.shared, maps, drifting)
