site_name: jaxband
theme:
  name: readthedocs
  highlightjs: false
nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - Second tutorial: co2.md
  - Gallery: gallery.md
  - How to choose: choosing.md
  - Your own model: models.md
  - Replicates and groups: replicates.md
  - One planned question: pointwise.md
  - Inputs chosen along the way: sequential.md
  - Safe optimisation: safe.md
  - In JAX and scikit-learn: jax.md
  - Coverage studies: coverage.md
  - The command: command.md
  - Files: files.md
  - Troubleshooting: troubleshooting.md
  - Glossary: glossary.md
  - Upgrading: upgrading.md
  - The guarantee: guarantee.md
  - Proofs:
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
      - Inputs chosen along the way: proofs/sequence.md
  - The paper: paper.md
  - Measurements: measurements.md
  - Architecture: architecture.md
  - Contributing: contributing.md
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
