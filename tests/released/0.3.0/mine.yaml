format_version: 1
datasets:
  tiny:
    file: reference.tif
    srf: two-bands
    ratio: 4
    parameters: {fctn-anchored: {anchor: 2}}
sensors:
  two-bands:
    bands:
      short: {edges: [450, 600]}
      long: {edges: [600, 850]}
protocols:
  soft: {psf: gaussian, noise: band}
