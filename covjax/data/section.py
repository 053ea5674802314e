"""The base of every table in a study file."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    """A table of a study file: immutable, and with no key that covjax does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True)


def unless_used(default: Any, **constraints: Any) -> Any:
    """A key that stays out of a study's stored text while it has its default.

    So the text of a study that was written before the key existed does not change.
    """
    return Field(default, exclude_if=lambda value: value == default, **constraints)
