site_name: coneopf
site_description: Conic optimal power flow, compiled straight to sparse matrices
use_directory_urls: false  # so that the site also opens from disk

theme:
  name: material
  font: false  # no web fonts
  features: [content.code.copy, navigation.footer]

nav:
  - index.md
  - Getting started: [tutorial.md, choosing.md]
  - Running studies: [cli.md, studies.md, case-files.md, results.md, api.md]
  - Equipment: [models.md, dc-grids.md, lcc.md, wind.md]
  - Operation and planning: [periods.md, commitment.md, reserves.md, security.md, adequacy.md]
  - Uncertainty: [monte-carlo.md, two-stage.md]
  - Checking answers: [trust.md, power-flow.md, reproduced.md]
  - Solvers: [solvers.md, lanes.md, export.md, solver-benchmarks.md, benchmarks.md]
  - Extending: [embedding.md, devices.md, architecture.md]
  - API reference:
      - reference.md
      - reference/coneopf.md
      - reference/returned.md
      - reference/wind.md
      - reference/output.md
      - reference/extend.md
      - reference/backends.md

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., backends]
          options:
            extensions: [docs/reference/promised.py]
            docstring_options: { warn_missing_types: false }
            inherited_members: true
            filters: ["!^_"]
            show_if_no_docstring: true
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            show_labels: false
            show_attribute_values: false
            show_symbol_type_heading: true
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            line_length: 90

exclude_docs: "*.py"
