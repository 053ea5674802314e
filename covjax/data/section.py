"""The base of every table in a study file."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A table of a study file: immutable, and with no key that covjax does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True)
