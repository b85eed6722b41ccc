"""The warning about holidays that are lost for want of a subdivision."""

from datetime import date

import pytest

from power_pipeline.settings.project import Settings
from power_pipeline.settings.subdivision import subdivision_warnings


@pytest.mark.parametrize(("country", "holiday", "choice"), [("GB", "Easter Monday", "ENG"), ("AU", "Labor Day", "NSW")])
def test_it_names_the_lost_holidays_and_the_setting(country, holiday, choice):
    [warning] = subdivision_warnings(Settings(country=country), 2024)
    assert holiday in warning
    assert "Set `subdivision` in power_pipeline.toml" in warning
    assert choice in warning


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"country": "NO"},
        {"country": "FR"},
        {"country": "GB", "subdivision": "SCT"},
        {"country": "GB", "subdivision": ""},
        {"country": "GB", "special_days": [date(2024, 4, 1), date(2024, 8, 26)]},
    ],
)
def test_there_is_none_where_nothing_common_is_lost_or_the_user_has_chosen(given):
    assert subdivision_warnings(Settings(**given), 2024) == []
