site_name: power-pipeline

nav:
  - How-to guides:
      - how-to/add-weather.md
      - how-to/run-every-night.md
      - how-to/use-the-explorer.md
      - how-to/use-from-python.md
      - how-to/deploy.md
      - how-to/add-a-feature.md
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/file-formats.md
      - reference/tables.md
  - Explanation:
      - explanation/models.md
      - explanation/weather.md
      - explanation/gaps.md
      - explanation/insights.md
      - explanation/neucast.md
      - explanation/powercast.md
      - explanation/networks.md
      - explanation/benchmarks.md
      - explanation/gefcom.md
      - explanation/architecture.md
  - contributing.md
