# Every page under docs/ is in the site. tools/site_pages.py adds the README and the API pages, and orders the menu.
site_name: seisdask
use_directory_urls: false
hooks: [tools/site_pages.py, tools/notebook_pages.py]
watch: [README.md, CONTRIBUTING.md, seisdask]

theme:
  name: material
  font: false # The site loads nothing from other hosts.
  features: [content.code.copy, search.highlight]
extra:
  generator: false

validation:
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
