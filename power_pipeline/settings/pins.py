"""`pins.json`: the sites that a user has tied to the weights of an earlier forecast."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path

from pydantic import Field, PositiveFloat, TypeAdapter, ValidationError

from power_pipeline.files import write_text
from power_pipeline.settings.project import input_error
from power_pipeline.settings.section import Section

PINS_FILE = "pins.json"


class Pin(Section):
    origin: date
    """Of that forecast. Its weights have seen the load before this, so earlier origins ignore the pin."""
    weights: dict[str, PositiveFloat] = Field(min_length=1)


_PINS = TypeAdapter(dict[str, Pin])


def load_pins(folder: Path) -> dict[str, Pin]:
    try:
        return _PINS.validate_json((folder / PINS_FILE).read_bytes().removeprefix(b"\xef\xbb\xbf"))
    except FileNotFoundError:
        return {}
    except ValidationError as error:
        raise input_error(error, folder / PINS_FILE) from None


def save_pins(folder: Path, pins: Mapping[str, Pin]) -> None:
    write_text(folder / PINS_FILE, _PINS.dump_json(dict(sorted(pins.items())), indent=2).decode() + "\n")
