site_name: jaxband
theme:
  name: readthedocs
  highlightjs: false
nav:
  - Getting started:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Second tutorial: co2.md
      - Gallery: gallery.md
  - Guides:
      - Choosing assumptions: choosing.md
      - Noise and weights: noise.md
      - Lines, splines and covariates: models.md
      - Replicates and groups: replicates.md
      - One planned question: pointwise.md
      - Sequential bands: sequential.md
      - Safe optimisation: safe.md
      - JAX: jax.md
      - scikit-learn: sklearn.md
      - Coverage studies: coverage.md
      - Troubleshooting: troubleshooting.md
  - Reference:
      - The command: command.md
      - Files: files.md
      - Pictures: pictures.md
      - API reference: api.md
      - Glossary: glossary.md
      - Measurements: measurements.md
      - Upgrading: upgrading.md
  - The guarantee and its proofs:
      - The guarantee: guarantee.md
      - Proofs:
          - Overview: proofs/index.md
          - One regression: proofs/whole.md
          - Many rows: proofs/many.md
          - Long signals: proofs/windows.md
          - Sections at the inputs: proofs/sections.md
          - Linear models: proofs/linear.md
          - Shapes: proofs/shapes.md
          - Counts: proofs/counts.md
          - Noise with a memory: proofs/memory.md
          - Axes, cycles and limits: proofs/axes.md
          - Replicates and differences: proofs/replicates.md
          - One planned question: proofs/pointwise.md
          - Refined and Original: proofs/paper.md
          - Sequential bands: proofs/sequence.md
          - Rounding: proofs/rounding.md
      - The paper: paper.md
  - For developers:
      - Architecture: architecture.md
      - Saved format: format.md
      - Contributing: contributing.md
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
