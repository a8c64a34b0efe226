site_name: truesize
site_description: P-values and intervals that hold their level
strict: true
use_directory_urls: false
hooks: [.ci/front_page.py]

theme:
  name: mkdocs
  navigation_depth: 3
  highlightjs: false  # It would be fetched from elsewhere.

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_labels: false
            separate_signature: true
            show_source: false
            show_overloads: false
            show_bases: false

nav:
  - Home: index.md
  - Start:
      - tutorial.md
      - which-test.md
      - data.md
      - changelog.md
  - Models:
      - ols.md
      - clusters.md
      - pcse.md
      - lags.md
      - iv.md
      - gls.md
      - sur.md
      - likelihood-ratio.md
      - independence.md
      - simultaneous.md
  - After a fit:
      - resampling.md
      - checks.md
      - functions.md
      - forecasts.md
      - export.md
      - simulation.md
      - power.md
      - command-line.md
  - Evidence:
      - size.md
      - speed.md
      - matching.md
      - replication.md
      - errata.md
  - reference.md
  - architecture.md
