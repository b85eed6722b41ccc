"""The page on the five sources quotes figures from the results files, and must not fall behind them."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "explanation" / "sources.md"
NUMBER = r"\d+(?:\.\d+)?"


def test_each_figure_is_in_the_results_file_that_its_row_links_to():
    rows = re.findall(r"^\| \[[^\]]+\]\(([^)]+)\)[^|]*(\|.*)$", PAGE.read_text(encoding="utf-8"), re.M)
    assert len(rows) > 15
    for target, cells in rows:
        measured = re.findall(NUMBER, (PAGE.parent / target).read_text(encoding="utf-8"))
        assert set(re.findall(NUMBER, cells)) <= set(measured), f"{cells} is no longer in {target}"
