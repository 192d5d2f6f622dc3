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
nav:
  - index.md
  - Tutorial: quick-start.md
  - How-to:
      [input.md, families.md, time.md, checking.md, command.md, large-grids.md, long-runs.md, troubleshooting.md, other-tools.md]
  - Explanation: [model.md, remainders.md, samplers.md, maps.md, validation.md, benchmarks.md]
  - Reference: [reference.md, conventions.md]
  - development.md
