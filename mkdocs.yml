site_name: netred
site_description: Reduce a large network system to a small network, with a certificate of the error
site_dir: build/site
# The pages then open from the disk, without a server.
use_directory_urls: false
exclude_docs: |
  site/*.py
  __pycache__/

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  # Pygments colours the code during the build, so the pages fetch nothing.
  highlightjs: false
  navigation_depth: 2
extra_css: [site/style.css]

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 2
      # GitHub's anchors, so that one link serves the site and the repository.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

hooks:
  - docs/site/outside_files.py
  - docs/site/reference_check.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            inherited_members: true
            line_length: 90
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_labels: false
            show_overloads: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true

nav:
  - Start:
      - index.md
      - tutorial.md
      - glossary.md
  - Reduce a network:
      - files.md
      - grids.md
      - command.md
      - model.md
      - methods.md
      - fitting.md
      - balancing.md
      - network-classes.md
      - design.md
  - Trust a figure:
      - accuracy.md
      - proofs.md
  - Inequalities and solvers:
      - writing-a-problem.md
      - sparse.md
      - solvers.md
      - benchmarking.md
  - Theorems:
      - theorems.md
      - errata.md
  - Speed and size:
      - performance.md
      - Large networks of other classes: large-classes.md
  - API reference:
      - reference/reduction.md
      - reference/tools.md
      - reference/problems.md
      - reference/lmi.md
  - The project:
      - architecture.md
      - CONTRIBUTING.md
      - CHANGELOG.md
