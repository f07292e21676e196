site_name: simroot
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [mkdocs-click]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            members_order: __all__
            show_bases: false
            show_root_toc_entry: false
            show_source: false
nav:
  - index.md
  - Tutorial:
      - tutorial/inventory.md
      - tutorial/call-centre.md
      - tutorial/hospital.md
  - How-to guides:
      - guides/models.md
      - guides/values.md
      - guides/outputs.md
      - guides/targets.md
      - guides/whole-numbers.md
      - guides/optimize.md
      - guides/sweep.md
      - guides/compare.md
      - guides/fit.md
      - guides/replications.md
      - guides/randomness.md
      - guides/shared-state.md
      - guides/side-effects.md
      - guides/long-runs.md
      - guides/reports.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/files.md
      - reference/checkpoints.md
      - reference/glossary.md
  - Methods:
      - methods/root-finding.md
      - methods/paper.md
      - methods/whole-numbers.md
      - methods/intervals.md
      - methods/variance-reduction.md
      - methods/comparison.md
      - methods/fitting.md
      - methods/optimization.md
      - methods/optimization-rivals.md
      - methods/benchmarks.md
  - code.md
