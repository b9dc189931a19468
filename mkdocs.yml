site_name: pensopt
site_description: Optimization models for pension funds
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages also open from disk
hooks: [docs/hooks.py]
extra_css: [tables.css]
watch: [README.md]
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# docs/hooks.py makes index.md from the README, and appends the API to the reference.
nav:
  - Home: index.md
  - Start:
      - Tutorial: tutorial.md
      - Quick start: quick-start.md
      - Published files: published-files.md
  - Guides:
      - The models:
          - Immunization: immunization.md
          - Hedging a real scheme: hedging.md
          - Tracking error: tracking-error.md
          - The whole balance sheet: balance-sheet.md
          - Robust immunization: robust-immunization.md
          - The back-test: backtest.md
          - The asset mix over several stages: dynamic-alm.md
          - A funding policy: funding-policy.md
          - Balancing: balance.md
          - Italy's and Sweden's rules: state-rules.md
          - Life cycle: lifecycle.md
          - The state pension and charges: state-pension.md
          - A default path for a fund: default-path.md
          - Welfare: welfare.md
          - Liabilities: liabilities.md
          - A real scheme's benefits: benefits.md
          - Mortality: mortality.md
          - Scenarios: scenarios.md
          - Yield curves on every path: curve-paths.md
      - The tools:
          - studies.md
          - files.md
          - solvers.md
          - formulation.md
          - evaluate.md
          - ranges.md
          - reports.md
          - extending.md
          - native.md
      - Experiments:
          - statistics.md
          - experiments.md
          - sweeps.md
          - benchmarks.md
  - Reference:
      - Study keys: keys.md
      - Values and tables: results.md
      - command-line.md
      - formats.md
      - outputs.md
      - solver-options.md
      - interfaces.md
      - limits.md
      - glossary.md
      - licences.md
  - Internals:
      - architecture.md
      - verification.md
      - integers.md
      - norms.md
      - working-sets.md
      - scenario-trees.md
      - nonlinear-solvers.md
      - glide-path-search.md
      - workers.md
  - Speed: performance.md

# The site fetches nothing. Web fonts, `repo_url` and the `offline` plugin would each undo that.
theme:
  name: material
  font: false
  palette:
    primary: blue grey
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # GitHub's anchors, so that one link works both there and here.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search:
      separator: '[\s\-_,.:()]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [build/links]
          options:
            docstring_style: google
            docstring_section_style: list
            extensions: [griffe_inherited_docstrings]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
