"""Tables as CSV."""

import pandas as pd

USER_TEXT_COLUMNS = ("site", "parent", "other_site", "fallback", "name")
"""The columns that may start with text from the user's files."""


def csv_bytes(table: pd.DataFrame, spreadsheet: bool = False) -> bytes:
    """Write a table as CSV, with times in UTC.

    For a spreadsheet, an apostrophe is put before any name that could be mistaken for a formula or a number.
    """
    table = table.copy()
    for name in table.select_dtypes("datetimetz"):
        table[name] = table[name].dt.tz_convert(None).to_numpy("datetime64[s]").astype(str).astype(object) + "Z"
    if spreadsheet:
        for name in table.columns.intersection(USER_TEXT_COLUMNS):
            table[name] = table[name].astype("str").str.replace(r"^([=+\-@\d\s])", r"'\1", regex=True)
    return table.to_csv(index=False, lineterminator="\n").encode("utf-8-sig" if spreadsheet else "utf-8")
