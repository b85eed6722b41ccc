from pathlib import Path

import pytest

from power_pipeline.errors import InputError
from power_pipeline.settings.project import Settings, load_settings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('timezon = "UTC"', "Did you mean 'timezone'?"),
        ('timezone = "Australia/Sidney"', "Did you mean 'Australia/Sydney'?"),
        ('timezone = "oslo"', "Did you mean 'Europe/Oslo'?"),
        ('timezone = "AEST"', "Name a place, such as 'Australia/"),
        ('[schedule]\nat = "8pm"', "'8pm' is not a time of day"),
        ('at = "20:00"', "'at' belongs in `schedule`"),
        ("timezone = Europe/Oslo", "line 1"),
        ('timezone = "UTC"\ntimezone = "Europe/Oslo"', "Give each key and table once"),
        ('country = "XX"', "ISO 3166"),
        ('country = "AU"\nsubdivision = "NSX"', "Did you mean 'NSW'?"),
        ('subdivision = "NSW"', "needs a country"),
        ("horizon_days = 0", "horizon_days: Input should be greater than or equal to 1, not 0"),
        ("quantiles = [0.1, 90]", "quantiles.2: Input should be less than 1"),
    ],
)
def test_a_mistake_is_named_with_its_cure(tmp_path, text, message):
    (tmp_path / "power_pipeline.toml").write_text(text)
    with pytest.raises(InputError) as refusal:
        load_settings(tmp_path)
    assert "power_pipeline.toml" in str(refusal.value)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("folder", "message"),
    [
        ("gird", "no such folder. Did you mean 'grid'?"),
        ("grid/data", "no such folder. It lies inside the project"),
        ("grid/power_pipeline.toml", "this is a file, not a project folder. It lies inside"),
        (".", "no settings file, power_pipeline.toml, in this folder. Make a project"),
    ],
)
def test_a_wrong_folder_is_told_from_a_new_one(tmp_path, folder, message):
    (tmp_path / "grid").mkdir()
    (tmp_path / "grid" / "power_pipeline.toml").touch()
    with pytest.raises(InputError) as refusal:
        load_settings(tmp_path / folder)
    assert message in str(refusal.value)


def test_the_manual_lists_every_setting():
    manual = (Path(__file__).parents[2] / "docs" / "reference" / "settings.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name}`" not in manual] == []
