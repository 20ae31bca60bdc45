# `make docs` builds the manual into build/site. Its search needs a server, such as `mkdocs serve`.
site_name: fluxcore
site_description: Maps of carbon, water and energy fluxes from satellites
site_dir: build/site
exclude_docs: scripts/
hooks: [docs/scripts/mkdocs_hooks.py]
use_directory_urls: false
theme: {name: readthedocs, highlightjs: false, navigation_depth: 2}
extra_css: [site.css]
plugins: [search]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - Overview: index.md
      - concepts.md
      - choosing.md
      - quickstart.md
      - upgrading.md
  - Inputs: [recipe.md, providers.md, land-cover.md, weather.md, tables.md]
  - Results: [outputs.md, using-results.md, report.md]
  - Models: [models/gpp.md, models/et.md, models/tseb.md, models/wdi.md, models/edvi.md, departures.md]
  - Towers: [accuracy.md, accuracy/carbon.md, accuracy/water.md, towers.md, evaluate.md]
  - Running: [operations.md, services.md, deployment.md, performance.md]
  - Reference: [glossary.md, python.md, architecture.md]
