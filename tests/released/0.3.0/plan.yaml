format_version: 1
catalog: mine.yaml
datasets: [tiny]
methods: [glp]
seeds: 1
set: {tuning: noise-aware}
sweep: {snr: [30]}
protocol: soft
metrics: [psnr, cc]
border: 2
