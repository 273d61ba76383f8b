site_name: hsisr
site_description: Hyperspectral super-resolution by HSI–MSI fusion
use_directory_urls: false  # so that site/index.html works without a server
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # Keywords that a TypedDict declares are not in the signature that is read here.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            line_length: 90
            show_overloads: false
            separate_signature: true
            docstring_section_style: list
nav:
  - Start: index.md
  - Fuse your own pair: [satellite.md, real-pairs.md, judging.md, large-scenes.md, python.md]
  - methods.md
  - Benchmark for a paper: [benchmark.md, own-methods.md, simulating.md, datasets.md, results.md]
  - Reference: [commands.md, files.md, metrics.md]
  - How it works: [fctn.md, baselines.md, architecture.md]
