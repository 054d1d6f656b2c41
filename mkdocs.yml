site_name: tubewatch
site_dir: build/site
strict: true
exclude_docs: "*.py"
hooks: [docs/site_hooks.py]
extra_css: [site.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false # The site loads nothing from elsewhere, so that it works on a plant's network.

markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences

nav:
  - index.md
  - Tutorials:
      - tutorials/first-verdict.md
      - tutorials/wall-sensors.md
  - How to:
      - how-to/choose-a-method.md
      - how-to/build-the-bench.md
      - how-to/safety.md
      - how-to/calibrate.md
      - how-to/set-up-a-core.md
      - how-to/teach-limits.md
      - how-to/wire-a-plc.md
      - how-to/deploy.md
      - how-to/back-up-and-upgrade.md
      - For the operator: how-to/operator.md
  - Reference:
      - reference/rig.md
      - reference/commands.md
      - reference/results.md
      - reference/parts.md
      - reference/routes.md
      - reference/python.md
      - reference/devices.md
      - reference/formats.md
      - reference/data.md
      - reference/dashboard.md
      - reference/alarms.md
      - reference/reports.md
      - reference/plant.md
      - reference/simulator.md
      - reference/examples.md
      - reference/changelog.md
  - Explanation:
      - explanation/model.md
      - explanation/other-methods.md
      - explanation/validation.md
      - explanation/performance.md
      - explanation/glossary.md
      - explanation/architecture.md
