site_name: gista
site_description: Fast graphical lasso that proves each answer with a duality gap
use_directory_urls: false  # the built pages open straight from disk
exclude_docs: runtime_docstrings.py

theme:
  name: material
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Tasks:
      - Survey: survey.md
      - Brain: brain.md
      - Genome: genome.md
      - Market: market.md
      - Diary: diary.md
  - Reference:
      - Kinds of data: data.md
      - Choosing the edges and the penalty: penalty.md
      - Reading and sharing results: results.md
      - How far to trust a network: inference.md
      - Groups and hidden variables: families.md
      - Large problems: scale.md
      - Moving from other packages: migration.md
      - Calling gista from R: r.md
      - Errors and limits: errors.md
      - Platforms: platforms.md
      - API: api.md
  - Background:
      - Solvers and the certificate: solvers.md
      - Performance: performance.md
      - The paper: paper.md
  - Contributing: contributing.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/runtime_docstrings.py]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
