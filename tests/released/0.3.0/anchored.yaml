catalog: mine.yaml
datasets: [tiny]
methods: [bicubic, fctn, fctn-anchored]
set: {ranks: [2, 2, 2]}
sweep: {blur: [gaussian]}
