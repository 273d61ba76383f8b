"""The default method's steps: one small tensor network for each group of similar patches.

In the order in which `fctn.automatic` uses them:

    channels  puts both images in a spectral subspace, in units of their noise
    faint     leaves the weakest channels out, and predicts them afterwards
    fitting   clusters the patches, averages the results of several groupings, and closes the seams
    start     learns each group's band graph, and gives the first factors
    batch     states the objective, and updates the factors

A "tuned" constant was set by trial on the scenes of docs/results.md. Changing one moved the PSNR
of eight pairs by −0.7 to +0.3 dB. `PRIOR_PATCHES` and `_PLACE_WEIGHTS` matter most.
"""
