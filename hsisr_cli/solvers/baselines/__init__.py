"""The comparison methods. Each module states its model and its source, with these symbols:

    X    (rows, cols, S)                  the fused cube, with S bands
    hsi  (rows / ratio, cols / ratio, S)  the coarse image, about H·X
    msi  (rows, cols, s)                  the sharp image, about X·Rᵀ
    H                                     blur and decimation: `Blur.degrade`
    R    (s, S)                           the spectral response

Weights refer to images that are scaled to a peak of one. A value after ``authors=`` is the
published one, except in the two reconstructions. The factors after ``noise_aware=`` were fitted on
parts of the crops in docs/baselines.md, from 15 dB to no noise, and are the same for every scene.
"""
