import subprocess
import sys

import pytest
import typer

from power_pipeline.cli.app import SECTIONS, app
from power_pipeline.settings.project import Settings, load_settings
from power_pipeline_tests.projects import command


def test_init_makes_a_project_and_never_overwrites_one(tmp_path):
    command("init", tmp_path / "new")
    assert load_settings(tmp_path / "new").model_dump() == Settings().model_dump()
    assert (tmp_path / "new" / "raw" / "load").is_dir()
    (tmp_path / "new" / "power_pipeline.toml").write_text("horizon_days = 2")
    command("init", tmp_path / "new")
    assert load_settings(tmp_path / "new").horizon_days == 2


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        (None, ["run"], "power-pipeline init"),
        ("", ["run"], "Put meter exports in it"),
        ("", ["run", "--as-of", "18/12/2026"], "YYYY-MM-DD"),
        ("", ["forecast"], "no forecasts yet"),
        ("", ["lineage", "--site", "A"], "no forecasts yet"),
        ('models = ["recncy"]', ["run"], "Did you mean 'recency'?"),
        ("[model.recency]\npenalty = -1", ["run"], "[model.recency], penalty"),
        ("", ["backtest", "--origins", "2024-01-01", "--out", "f.parquet", "--model", "neocast"], "'neucast'?"),
        ("", ["demo", "--sites", "1"], "not the demo"),
    ],
)
def test_bad_usage_exits_with_two_and_a_cure(tmp_path, settings, arguments, message):
    if settings is not None:
        (tmp_path / "power_pipeline.toml").write_text(settings)
    done = command(arguments[0], tmp_path, *arguments[1:], exits=2)
    assert message in done.stderr
    assert done.stdout == ""


def test_help_imports_nothing_heavy():
    code = "import sys, power_pipeline.cli.app; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pandas", "numpy", "dagster", "mlflow", "torch"} & set(loaded)


def test_help_lists_every_command_under_a_heading_with_its_whole_summary():
    lines = command("--help", COLUMNS="80").stdout.splitlines()
    assert sum(map(len, SECTIONS.values())) == len(typer.main.get_command(app).commands)
    for heading, commands in SECTIONS.items():
        listed = lines[lines.index(f"{heading}:") + 1 :][: len(commands)]
        assert [line.split(maxsplit=1)[1] for line in listed] == list(commands.values())
