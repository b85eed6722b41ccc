"""The `preset` parameter of the models that come from a published source."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from pydantic import Field, model_validator

from power_pipeline.models.base import Model


class PublishedModel(Model):
    """A model that `preset = "paper"` turns into what its source published. Any other parameter overrides that."""

    paper_parameters: ClassVar[Mapping[str, Any]] = {}
    """The parameters whose published values differ from the defaults."""

    preset: Literal["default", "paper"] = Field(
        "default", description='With "paper", the model, its inputs and any unset parameters are as published.'
    )

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        wants_paper = isinstance(given, dict) and given.get("preset") == "paper"
        return {**cls.paper_parameters, **given} if wants_paper else given

    @property
    def as_published(self) -> bool:
        return self.preset == "paper"
