# What the manual of this release showed, besides that of the one before.
flags:
  simulate: --format --patches --stride --test
  fuse: --resolution --area
  evaluate: --resolution --area --wavelengths --result-scale --fused-scale --result-axes --result-variable
  benchmark: --reference --result --result-scale --result-axes --result-variable --command --command-format
    --command-timeout --allow-commands --save-results --peak --resolution --area --align --align-to
    --ignore-grids --screen --no-screen --lr-mask --hr-mask --lr-bands --hr-bands --lr-variable --hr-variable
    --lr-axes --hr-axes --lr-nodata --hr-nodata --reference-variable --reference-axes --reference-nodata
choices:
  simulate --format: tif mat h5 npz
  evaluate --format: markdown latex
  benchmark --align: auto none shift affine field
  benchmark --align-to: hr lr
parameters:
  atprk: tuning regression
python:
  Consistency: read_as values
  Fusion: notices
  HsisrWarning: ''
  Notice: code
  Problem: scale wavelengths
  ResultWarning: ''
  RunWarning: ''
  SavedFusion: notices
  ScoreTable: metrics peak border rows
  Scores: values read_as
  Verdict: notices
  benchmark: datasets reference results commands command_format command_timeout allow_commands result_scale
    result_axes result_variable save_results peak reference_variable reference_axes reference_nodata
    resolution area align align_to ignore_grids screen lr_mask hr_mask lr_bands hr_bands lr_variable
    hr_variable axes lr_axes hr_axes lr_nodata hr_nodata
  evaluate: reference resolution area wavelengths fused_scale
  fuse: lr resolution area
  simulate: scene format patches stride test
