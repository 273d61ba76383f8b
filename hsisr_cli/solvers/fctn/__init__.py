"""Fusion by a coupled, fully connected tensor network (FCTN).

    automatic  `fctn`, the default. Its steps are in `grouped`, and its updates in `grouped.batch`.
    paper      `fctn-paper`: the published algorithm. Its updates are in `engine`.

"The paper", and every equation number in this package, is: D. Jin, J. Liu, J. Yang and Z. Wu,
"High-order coupled fully-connected tensor network decomposition for hyperspectral image
super-resolution", IEEE Geoscience and Remote Sensing Letters 19, 2022. The numbers are those of
its preprint, doi:10.48550/arXiv.2207.04814.
"""
