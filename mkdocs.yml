site_name: power-pipeline
# Plain .html addresses let the built site be opened from disk.
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

# Web fonts and `repo_url` would both make the reader's browser contact other hosts.
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            # An exception documents the arguments that it inherits.
            docstring_options: {warn_unknown_params: false}
            docstring_section_style: list
            # A class shows only the members that reference/api.md lists, since the others are private.
            members: false
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - how-to/add-data.md
      - how-to/add-weather.md
      - how-to/add-what-you-know.md
      - how-to/run-every-night.md
      - how-to/update-during-the-day.md
      - how-to/use-the-explorer.md
      - how-to/backfill-a-site.md
      - how-to/trace-a-forecast.md
      - how-to/pin-a-site.md
      - how-to/use-from-python.md
      - how-to/add-a-model.md
      - how-to/add-a-feature.md
      - how-to/databases.md
      - how-to/deploy.md
      - how-to/secure-a-server.md
      - how-to/monitor.md
      - how-to/upgrade.md
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/file-formats.md
      - reference/drivers-and-events.md
      - reference/publishers.md
      - reference/tables.md
      - reference/api.md
  - Explanation:
      - explanation/glossary.md
      - explanation/preparation.md
      - explanation/gaps.md
      - explanation/weather.md
      - explanation/wind-and-solar.md
      - explanation/models.md
      - explanation/ensemble.md
      - explanation/intraday.md
      - explanation/insights.md
      - explanation/sources.md
      - explanation/neucast.md
      - explanation/powercast.md
      - explanation/networks.md
      - explanation/benchmarks.md
      - explanation/gefcom.md
      - explanation/architecture.md
  - contributing.md
