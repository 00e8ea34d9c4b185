site_name: jaxband
theme:
  name: readthedocs
  highlightjs: false
nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - How to choose: choosing.md
  - Inputs chosen along the way: sequential.md
  - Safe optimisation: safe.md
  - The guarantee: guarantee.md
  - In JAX and scikit-learn: jax.md
  - Coverage studies: coverage.md
  - The command: command.md
  - Files: files.md
  - The paper: paper.md
  - Measurements: measurements.md
  - Troubleshooting: troubleshooting.md
  - Architecture: architecture.md
  - API reference: api.md
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            members_order: source
            filters: ["!^_", "^__call__$"]
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
