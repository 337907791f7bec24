# The manual as a site: mkdocs build -f docs/site/mkdocs.yml
site_name: labctl
site_dir: ../../site
docs_dir: static # pages.py adds the pages, each under its path in the repository
hooks: [pages.py]
watch: [.., ../../README.md]
strict: true
validation:
  absolute_links: warn
  anchors: warn
  unrecognized_links: warn
  nav:
    omitted_files: ignore

theme:
  name: material
  font: false # nothing is fetched from the network
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra:
  generator: false
  polyfills: [iframe-worker.js]
extra_css: [manual.css]

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_style: null
            filters: ["!^_", "!^model_config$", "!^reader$", "!^quantities$"]
            heading_level: 2
            inherited_members: true
            members_order: source
            preload_modules: [protocols, simulator]
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as on GitHub

# A page in docs/ that is not named here appears under "More".
nav:
  - Overview: README.md
  - Learning:
      - docs/tutorial.md
      - examples/single-shots.ipynb.md
  - Using:
      - docs/running.md
      - docs/gui.md
      - docs/protocols.md
      - docs/analysis.md
      - docs/records.md
      - docs/models.md
      - docs/optimizing.md
  - A real rig:
      - docs/commissioning.md
      - docs/redpitaya.md
      - docs/calibration.md
      - docs/safety.md
  - Reference:
      - Python interface: api.md
      - docs/storage.md
      - docs/simulator.md
      - docs/validation.md
      - docs/paper.md
      - firmware/SPEC.md
      - docs/developing.md
