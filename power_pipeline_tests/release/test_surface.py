"""What a release offers. Lines may be added to surface.txt, and never changed or removed."""

import inspect
import re
from pathlib import Path

import typer
from pydantic import BaseModel

import power_pipeline
from power_pipeline.cli.app import app
from power_pipeline.defs.automation import with_automation
from power_pipeline.models.registry import MODELS, model_class
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.settings.connections import Output, Source
from power_pipeline.settings.project import Settings
from power_pipeline.settings.reading import FileRule
from power_pipeline.settings.sites import Site

MEMBERS = {
    "Results": "sites origins updates forecast peaks readings",
    "Model": "name inputs min_days prior_weight fit_site predict_site fitted",
    "Fitted": "arrays facts",
    "History": "site origin horizon_days timezone channels load big weather features",
    "Tensor": "first_day days names select __getitem__",
}
"""Those that docs/reference/api.md describes."""


def signature(function):
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def python():
    for name in (*power_pipeline.__all__, "Tensor"):
        thing = Tensor if name == "Tensor" else getattr(power_pipeline, name)
        yield f"python {name}{signature(thing) if name == 'Results' or inspect.isfunction(thing) else ''}"
        for member in MEMBERS.get(name, "").split():
            found = None if member in thing.__annotations__ else getattr(thing, member)
            yield f"python {name}.{member}{signature(found) if inspect.isfunction(found) else ''}"


def command_line():
    for name, command in typer.main.get_command(app).commands.items():
        for each in command.params:
            yield f"command {name} {'/'.join([*each.opts, *each.secondary_opts])}{' required' * each.required}"


def keys(section, prefix):
    for name, field in section.model_fields.items():
        yield f"{prefix}{name}"
        if isinstance(field.default, BaseModel):
            yield from keys(type(field.default), f"{prefix}{name}.")


def settings():
    yield from (*keys(Settings, "setting "), *keys(FileRule, "setting files."), *keys(Site, "sites.csv "))
    yield from (*keys(Source, "setting sources."), *keys(Output, "setting outputs."))
    for name in MODELS:
        yield from (f"model {name}", *keys(model_class(name), f"setting model.{name}."))


def dagster(folder):
    defs = with_automation(folder)
    yield from (f"asset {spec.key.to_user_string()}" for spec in defs.resolve_all_asset_specs())
    yield from (f"check {key.to_user_string()}" for key in defs.resolve_asset_graph().asset_check_keys)
    yield from (f"job {each.name}" for each in defs.jobs)
    yield from (f"automation {each.name}" for each in (*defs.schedules, *defs.sensors))


def surface(folder):
    return sorted([*python(), *command_line(), *settings(), *dagster(folder)])


def gained_keywords(old, new):
    """Whether a function's new line only adds optional keywords to its old one, which breaks no caller either."""
    start, found, end = old.partition(", **")
    return bool(
        found and ", *, " in start and re.fullmatch(rf"{re.escape(start)}(, \w+=None)+, \*\*{re.escape(end)}", new)
    )


def test_the_surface_is_the_one_on_record(tmp_path):
    recorded = Path(__file__).with_name("surface.txt").read_text().splitlines()
    # An option that has become optional breaks no caller. It keeps its old line, and gains one without "required".
    made_optional = {f"{line} required" for line in recorded}
    current = [line for line in recorded if line not in made_optional]
    assert surface(tmp_path) == [line for line in current if not any(gained_keywords(line, new) for new in current)]
