# All that programs written against this release may use.
flags:
  simulate: -o --output --ratio --srf --psf --snr-hsi --snr-msi --shift --seed --wavelengths --variable
    --axes --nodata --catalog --data-dir --allow-large-download --overwrite -q --quiet
  fuse: -o --output -m --method --set --seed --uncertainty --srf --psf --shift --sensors --save-sensors
    --wavelengths --catalog --lr-variable --lr-axes --lr-nodata --hr-variable --hr-axes --hr-nodata
    --window --tile-size -j --jobs --max-memory --scheduler --resume --overwrite -q --quiet
  evaluate: --ratio --peak --format --per-band --figures --lr --hr --srf --psf --shift --sensors
    --catalog --reference-variable --reference-axes --reference-nodata --fused-variable --fused-axes
    --fused-nodata --lr-variable --lr-axes --lr-nodata --hr-variable --hr-axes --hr-nodata --overwrite
    -q --quiet
  benchmark: --all -m --method -o --output --format --config --seeds --seed --set --sweep --ratio
    --srf --psf --snr-hsi --snr-msi --shift --blind --studies --no-studies --catalog --data-dir --download
    --allow-large-download -j --jobs --scheduler --overwrite -q --quiet
  info: --variable --axes --nodata --format
  datasets: --catalog --data-dir --format
  methods: --format
parameters:
  fctn: factors row_factors col_factors graph beta sigma ranks denoise smooth_spectra consistency
    trust iterations lambda mu anchor restore
  fctn-paper: factors row_factors col_factors graph beta sigma ranks iterations lambda mu tied
  guided: denoise smooth_spectra consistency trust nonlinear local
  cnmf: tuning endmembers iterations delta passes
  hysure: tuning subspace lambda omega rho iterations
  ltmr: tuning subspace lambda omega rho groups patch stride iterations
  lttr: tuning subspace lambda omega rho groups patch stride iterations
  hctr: tuning factors row_factors col_factors graph beta sigma ranks iterations tied lambda mu
  nptsr: tuning subspace atoms beta omega rho nu group_size patch stride iterations
  gsa: tuning
  glp: tuning
  bicubic: ''
python:
  Cube: data metadata name shape read
  Fusion: data metadata name sensors uncertainty warnings
  Grid: transform crs window
  HsisrError: ''
  Metadata: wavelengths fwhm wavelength_units band_names bad_bands units scales offsets nodata grid
    record
  Problem: hsi msi response blur hsi_noise msi_noise hsi_valid msi_valid subspace spectra peak seed
    ratio shape
  Scores: psnr sam ergas q2n rmse ssim peak ratio per_band coverage notes
  SensorModel: response gain offset blur hsi_noise msi_noise residual msi_shift
  Simulation: lr hr reference
  __version__: ''
  evaluate: reference fused ratio peak progress
  fuse: lr hr method srf psf shift sensors catalog parameters seed uncertainty window tile_size jobs
    max_memory scheduler progress
  load_catalog: extra_files
  read: path variable axes nodata
  simulate: scene ratio srf psf snr_hsi snr_msi shift seed wavelengths catalog data_dir
  write: path cube overwrite
json:
  info lr.tif: axes bad_bands band_names bands cols crs dtype empty_bands file format fwhm_nm kind
    maximum minimum missing_fraction nodata offsets pixel_size record record.blur record.blur.kernel
    record.blur.name record.blur.ratio record.command record.format_version record.hsisr_version
    record.image record.ratio record.response record.seed record.shift record.snr_hsi record.snr_msi
    record.wavelengths rows sampled scales transform units variable wavelengths_nm
  datasets: data_dir datasets datasets.available datasets.credit datasets.description datasets.name
    datasets.protocol datasets.protocol.psf datasets.protocol.ratio datasets.protocol.snr_hsi datasets.protocol.snr_msi
    datasets.protocol.srf datasets.reason datasets.remedy datasets.shape datasets.size_bytes datasets.urls
    sensors sensors.bands sensors.bands.centre_nm sensors.bands.name sensors.bands.width_nm sensors.default_bands
    sensors.description sensors.name
  methods: citation default name parameters parameters.default parameters.description parameters.key
    reconstruction summary uncertainty
  methods glp: citation default name parameters parameters.default parameters.description parameters.key
    reconstruction summary uncertainty
  evaluate reference.tif reference.tif --per-band: coverage coverage.dead_bands coverage.missing_pixels
    coverage.pixels coverage.unfilled_bands coverage.unfilled_pixels coverage.zero_fused_pixels coverage.zero_reference_pixels
    ergas notes per_band per_band.band per_band.psnr per_band.rmse per_band.ssim per_band.wavelength
    psnr psnr_peak q2n ratio rmse sam ssim
  evaluate reference.tif --lr lr.tif --hr hr.tif: d_lambda d_s hr_psnr hr_rmse hr_sam lr_psnr lr_rmse
    lr_sam notes psnr_peak qnr ratio
  benchmark --config plan.yaml: blind environment environment.cores environment.date environment.hsisr
    environment.hsisr_source_sha256 environment.numpy environment.platform environment.python environment.scipy
    format_version psnr_peak results results.dataset results.ergas results.ergas_std results.error
    results.label results.method results.method_source_sha256 results.parameters results.parameters.tuning
    results.peak_memory_bytes results.peak_memory_bytes_std results.protocol results.protocol.psf
    results.protocol.ratio results.protocol.shift results.protocol.snr_hsi results.protocol.snr_msi
    results.protocol.srf results.psnr results.psnr_std results.published results.q2n results.q2n_std
    results.reconstruction results.rmse results.rmse_std results.runs results.runs.band_psnr results.runs.convergence
    results.runs.ergas results.runs.error results.runs.peak_memory_bytes results.runs.psnr results.runs.q2n
    results.runs.reused results.runs.rmse results.runs.sam results.runs.seconds results.runs.seed
    results.runs.sha256 results.runs.sha256.hr results.runs.sha256.lr results.runs.sha256.reference
    results.runs.ssim results.runs.threads results.runs.warnings results.sam results.sam_std results.seconds
    results.seconds_std results.shape results.ssim results.ssim_std seeds skipped studies
