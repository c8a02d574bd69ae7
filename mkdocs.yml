site_name: bayespred
site_description: Exact likelihoods and posteriors for predator feeding trials
site_dir: build/site
use_directory_urls: false

# The hook adds the README, the notebooks and the reference, and lists every page in the menu.
hooks: [docs/site/hook.py]
exclude_docs: site/*.py
watch: [README.md, notebooks, bayespred]
extra_css: [site/style.css]

theme:
  name: material
  font: false # the reader's own fonts, so that nothing comes from another host
  palette: { primary: teal, accent: teal }
  features: [content.code.copy, navigation.footer, search.highlight]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            docstring_section_style: list
            # One line of Args may cover several keywords.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
