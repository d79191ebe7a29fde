site_name: drccp-ir
docs_dir: build/pages
site_dir: build/site

theme:
  name: material
  font: false
  features: [navigation.sections, toc.integrate, content.code.copy, search.highlight]

nav:
  - Overview: README.md
  - Learn:
      - docs/installing.md
      - docs/tutorial.md
      - docs/concepts.md
      - docs/choosing.md
      - docs/examples.md
      - docs/comparison.md
  - Use:
      - docs/certify.md
      - docs/library.md
      - docs/losses.md
      - docs/languages.md
      - docs/command.md
      - docs/radius.md
      - docs/reference.md
      - docs/benchmarks.md
      - CHANGELOG.md
  - Maintain:
      - spec/development.md
      - spec/formulations.md
      - spec/certificates.md
      - spec/search.md
      - spec/ir.md
      - spec/backends.md
      - spec/formats.md

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false, returns_multiple_items: false}
