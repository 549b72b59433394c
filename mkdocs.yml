site_name: delayformula
site_description: Nowcast late-reported disease counts from two formulas.
exclude_docs: _build/
hooks: [docs/_build/pages.py, docs/_build/equations.py]
watch: [README.md, examples, delayformula]
extra_css: [style.css]

theme:
  name: material
  font: false # so that the site needs no internet
  palette: {primary: blue grey}
  features: [navigation.sections, navigation.footer, content.code.copy]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            force_inspection: true # the readers' docstrings are put together on import
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]

markdown_extensions:
  - md_in_html
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/guide.md
      - tutorials/workbench.md
      - tutorials/from-r.md
      - The course:
          - For the teacher: examples/README.md
          - examples/1_why_recent_counts_mislead.md
          - examples/2_a_first_nowcast.md
          - examples/3_smooths_and_priors.md
          - examples/4_delays_that_change.md
          - examples/5_pooling_over_regions.md
          - examples/6_judging_a_nowcast.md
          - examples/7_a_messy_feed.md
          - examples/8_from_nowcast_to_decision.md
          - examples/9_criticising_a_model.md
          - examples/10_forecasts_and_leading_series.md
  - How-to guides:
      - how-to/routine.md
      - how-to/report.md
      - how-to/publishing.md
      - how-to/alerts.md
      - how-to/forecasts.md
      - how-to/questions.md
      - how-to/several-series.md
      - how-to/ensemble.md
      - how-to/backtests.md
      - how-to/hubs.md
      - how-to/saving.md
      - how-to/extending.md
      - how-to/own-model.md
  - Reference:
      - reference/data.md
      - reference/language.md
      - reference/model.md
      - Inference: reference/inference.md
      - reference/results.md
      - reference/command-line.md
      - reference/glossary.md
      - API: reference/api.md
  - Method:
      - method/benchmarks.md
      - method/algorithms.md
      - method/architecture.md
  - CONTRIBUTING.md
