site_name: sme_ros
site_dir: build/site
use_directory_urls: false
theme: {name: readthedocs, highlightjs: false, navigation_depth: 2}
extra_css: [site.css]
hooks: [tools/site_pages.py]
markdown_extensions: [tables, fenced_code, {toc: {permalink: true}}]
validation: {omitted_files: warn, anchors: warn}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}

nav:
  - index.md
  - install.md
  - guarantee.md
  - Tutorials: [tags.md, arm.md]
  - Poses: [rig.md, detectors.md, radius.md, views.md, acting.md]
  - Parameters: [identification.md]
  - Reference: [nodes.md, cli.md, troubleshooting.md, reference.md]
  - Background: [method.md, sets.md, measurements.md, architecture.md]
