# The experiments of the FCTN paper (Jin, Liu, Yang and Wu, IEEE GRSL, 2022).
# `hsisr benchmark --paper` is `hsisr benchmark --config` with this file.
format_version: 1
datasets: [sandiego, pavia, chikusei]
fallbacks: {sandiego: sandiego-crop, pavia: pavia-crop, chikusei: chikusei-crop}
protocol: fctn
# Its seven methods in the order of its Table I, and then our default.
methods: [fctn-paper, cnmf, ltmr, lttr, hctr, hysure, nptsr, fctn]
metrics: [psnr, sam, ergas, q2n]
studies: true
# Only its two tables and its figures, with every method at its authors' setting.
report: paper
