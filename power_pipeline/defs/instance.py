"""A project's Dagster instance."""

from importlib.resources import files
from pathlib import Path

import dagster as dg
import yaml
from dagster._core.instance import InstanceRef

from power_pipeline.defs import event_log
from power_pipeline.errors import InputError
from power_pipeline.files import write_text


def dagster_home(home: Path) -> Path:
    folder = home.resolve() / "dagster"
    if not (folder / "dagster.yaml").exists():
        write_text(folder / "dagster.yaml", files(__package__).joinpath("dagster.yaml").read_text(encoding="utf-8"))
    return folder


def open_instance(home: Path) -> dg.DagsterInstance:
    """As the project's `dagster.yaml` has it. Where that names no storage, events go to the usual files, but faster."""
    folder = dagster_home(home)
    try:
        keys = yaml.safe_load((folder / "dagster.yaml").read_text(encoding="utf-8")) or {}
        config = {"base_dir": str(folder / "history" / "runs")}
        faster = {"module": event_log.__name__, "class": "OpenEventLog", "config": config}
        stored_elsewhere = {"storage", "event_log_storage"} & set(keys)
        reference = InstanceRef.from_dir(
            str(folder), overrides={} if stored_elsewhere else {"event_log_storage": faster}
        )
    except (yaml.YAMLError, dg.DagsterInvalidConfigError) as error:
        raise InputError(str(error), file=folder / "dagster.yaml", cure="Correct it, or delete it.") from None
    return dg.DagsterInstance.from_ref(reference)


def close_connections(instance: dg.DagsterInstance) -> None:
    """The instance stays usable. Dagster's own stores keep no connection open."""
    if isinstance(instance.event_log_storage, event_log.OpenEventLog):
        instance.event_log_storage.close_connections()
