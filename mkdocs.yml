site_name: beckmann
site_description: The Wasserstein-1 distance between images, rasters and volumes
site_dir: build/site
strict: true
use_directory_urls: false # The site can then be opened from disk.

theme:
  name: readthedocs
  highlightjs: false # Pygments does it, so that pages load nothing from elsewhere.

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            allow_inspection: false # The source is only parsed, so no dependency is needed.
            extensions: [unpack_typeddict] # It lists the keywords behind **options.
            docstring_style: google
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_source: false

nav:
  - index.md
  - tutorial.md
  - Manual:
      - solving.md
      - domains.md
      - true-distance.md
      - nearest.md
      - barycenter.md
      - command.md
      - inputs/files.md
      - inputs/tables.md
      - inputs/alignment.md
      - inputs/labelled.md
      - inputs/points.md
      - inputs/large.md
      - gradients.md
      - other-tools.md
      - backends.md
  - Background:
      - accuracy.md
      - speed.md
      - method.md
      - paper.md
  - API reference:
      - reference/beckmann.md
      - reference/torch.md
      - reference/sklearn.md
      - reference/backend.md
  - development.md
