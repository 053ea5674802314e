"""From the options that name a study and its data to problems."""

from pathlib import Path
from typing import NamedTuple

from covjax.cli.options import ALL
from covjax.errors import InputError
from covjax.studies.files import find_study, read_study
from covjax.studies.loading import load
from covjax.studies.problem import Problem


class Choice(NamedTuple):
    study: str
    data: Path | None
    region: str | None
    assumptions: str
    until: str | None
    observations: Path | None

    def regions(self) -> list[str]:
        """All the study's regions."""
        return read_study(find_study(self.study), self.assumptions).regions

    def load(self) -> Problem:
        return load(**self._asdict())

    def load_each(self) -> list[Problem]:
        """The region chosen, or every region."""
        if self.region != ALL:
            return [self.load()]
        problems, faults = self.load_those_that_can()
        if faults:
            raise _together(faults)
        return problems

    def load_those_that_can(self) -> tuple[list[Problem], dict[str, InputError]]:
        """Every region whose data can be read, if there is one, and the others' faults."""
        problems, faults = [], {}
        for region in self.regions():
            try:
                problems.append(load(**self._asdict() | {"region": region}))
            except InputError as error:
                faults[region] = error
        if not problems:
            raise _together(faults)
        return problems, faults


def _together(faults: dict[str, InputError]) -> InputError:
    return InputError("\n".join(dict.fromkeys(map(str, faults.values()))))
