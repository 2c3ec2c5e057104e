site_name: napari-reconstruct
site_description: CT, MRI, inpainting, denoising and scattered points in napari
site_dir: build/site
use_directory_urls: false # so that the site also opens from the disk

theme:
  name: material
  font: false # the default fonts would load from another host
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - navigation.top
    - search.highlight
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
      toggle: { icon: material/weather-night, name: Switch to dark mode }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
      toggle: { icon: material/weather-sunny, name: Switch to light mode }

extra_css:
  - site.css

hooks:
  - scripts/api_page.py

markdown_extensions:
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/inpainting.md
      - tutorials/ct.md
      - tutorials/mri.md
      - tutorials/own-operator.md
  - How-to:
      - how-to/ct-scan.md
      - how-to/mri-file.md
      - how-to/microscopy-stack.md
      - how-to/slice-to-stack.md
      - how-to/replay.md
  - Reference:
      - Widgets: widgets.md
      - Python: python.md
      - API: api.md
      - Command line: command-line.md
      - Options: options.md
      - Warnings and notes: diagnostics.md
      - Conventions and formats: formats.md
      - Our own formats: stored-formats.md
      - Upgrading: upgrading.md
  - Explanation:
      - Methods: methods.md
      - Trust: trust.md
      - Architecture: architecture.md
  - Validation:
      - Benchmarks: benchmarks.md
      - CT: benchmarks/ct.md
      - MRI: benchmarks/mri.md
      - Priors: benchmarks/priors.md
      - Images and points: benchmarks/images.md
      - Trust and scale: benchmarks/trust.md
      - Scanners' formats: scanners.md
      - The papers: papers.md
