site_name: jaxcens
site_description: Robust estimation from censored lifetime data
use_directory_urls: false # so that the site also opens from the disk
strict: true
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
hooks:
  - scripts/site_pages.py
theme:
  name: material
  font: false
  features: [navigation.footer, content.code.copy]
markdown_extensions:
  - pymdownx.highlight:
      extend_pygments_lang: [{ name: output, lang: text }]
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/site_docstrings.py]
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            docstring_section_style: list
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/spreadsheet.md
      - tutorials/estimator.md
      - tutorials/paper.md
      - tutorials/jax.md
  - Analysing data:
      - command.md
      - answers.md
      - data.md
      - plots.md
      - models.md
      - estimators.md
      - inference.md
      - conclusions.md
  - Looking ahead:
      - prediction.md
      - planning.md
      - design.md
  - Research:
      - studies.md
      - extending.md
      - extending-models.md
  - Looking things up:
      - glossary.md
      - parameters.md
      - interface.md
      - bibliography.md
  - How it works:
      - methods.md
      - performance.md
      - architecture.md
