site_name: xspatialmcmc
site_dir: output/manual
strict: true
theme: readthedocs
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
hooks: [examples/gallery_hook.py]
nav:
  - index.md
  - Tutorial: quick-start.md
  - Gallery:
      - gallery/index.md
      - gallery/soil_metals.md
      - gallery/many_covariates.md
      - gallery/cloud_gaps.md
      - gallery/globe.md
      - gallery/non_detects.md
      - gallery/counts.md
      - gallery/presence.md
      - gallery/daily_maps.md
      - gallery/polygon_totals.md
      - gallery/dask_cluster.md
      - gallery/paper_model.md
  - How-to:
      [input.md, transforms.md, covariates.md, families.md, time.md, checking.md, command.md, large-grids.md, long-runs.md, troubleshooting.md, other-tools.md]
  - Explanation: [model.md, paper-model.md, samplers.md, maps.md, validation.md, benchmarks.md]
  - Reference: [reference.md, conventions.md]
  - development.md
