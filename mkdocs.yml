site_name: bayesdeform
site_description: Bayesian nonstationary spatial covariance by monotone wavelet deformation
theme:
  name: material
  font: false
  features: [content.code.copy]
nav:
  - index.md
  - The model: model.md
  - Getting data in: data.md
  - Fitting and diagnostics: fitting.md
  - Prediction: prediction.md
  - Evaluation and studies: evaluation.md
  - Figures: figures.md
  - The paper: paper.md
  - Benchmarks: benchmarks.md
  - Sharp edges: sharp-edges.md
  - API: api.md
  - Architecture: architecture.md
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            members_order: source
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            filters: ["!^_"]
