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
  - quick-start.md
  - Guides: [input.md, command.md, checking.md, remainders.md, maps.md, large-grids.md, long-runs.md, other-tools.md]
  - troubleshooting.md
  - Reference: [reference.md, conventions.md, model.md, samplers.md]
  - Evidence: [validation.md, benchmarks.md]
  - development.md
