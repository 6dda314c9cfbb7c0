site_name: hybridagg
site_description: Predict and control what a large population of electric loads does.

theme:
  name: readthedocs
  highlightjs: false

nav:
  - Home: index.md
  - Guides:
      - Tutorial: tutorial.md
      - Define your own load: define-your-own-load.md
      - Bringing your data: your-data.md
      - From a meter to a forecast: fitting.md
      - Comparing schemes: comparing.md
      - Verifying a load or a scheme: verifying.md
      - Control: control.md
      - Planning: planning.md
      - Portfolios: portfolios.md
      - Sweeps: sweeps.md
      - Loads on a power grid: power-grid.md
      - The matrices: matrices.md
      - Designing a controller: designing.md
  - Reference:
      - The command: commands.md
      - Load files: load-files.md
      - Scenario files: scenario-files.md
      - Tables, units and dates: tables.md
      - Weather files: weather.md
      - Results: results.md
      - The fit: fit.md
      - Python API: api.md
  - Bundled models:
      - Bundled loads: bundled-loads.md
      - Rival models: rival-models.md
      - The virtual house: virtual-house.md
      - The four-state queue: four-state.md
  - Method and evidence:
      - Particles: particles.md
      - The unit simulator: unit-simulator.md
      - The kernel: kernel.md
      - The grid: method.md
      - Choosing the resolution: resolution.md
      - Schemes: schemes.md
      - Accuracy: accuracy.md
      - Performance: performance.md
      - Published results: published-results.md
  - Contributing:
      - Architecture: architecture.md
      - Writing a scheme: writing-a-scheme.md

# With --strict, a page outside the nav or a broken link or anchor fails the build.
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            show_attribute_values: false
            show_if_no_docstring: true
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
