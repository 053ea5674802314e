"""The streams that a study's own become, one for each combination of labels that has rows."""

from functools import partial
from itertools import product
from typing import NamedTuple

import pandas as pd

from covjax.data.meanings import Meanings
from covjax.study.schema import Study
from covjax.study.values import as_a_name, rewritten


class Part(NamedTuple):
    like: str
    """The study's stream that has its settings."""
    of: str
    labels: dict[str, str]


class Readable(NamedTuple):
    """Every stream that a row may belong to. They are the same before and after expansion."""

    streams: dict[str, Part]
    flows: set[str]
    meanings: Meanings


def readable(study: Study) -> Readable:
    strata, own = study.vocabulary.strata, study.streams
    parts = {name: Part(name, one.of or name, one.labels) for name, one in own.items()}
    for name, one in own.items():
        parts.setdefault(one.of or name, Part(name, one.of or name, {}))
    takers, doubled = {}, set()
    for name, part in list(parts.items()):
        choices = [[part.labels[one]] if one in part.labels else [] for one in strata]
        for chosen in product(
            *(["", *one] for one in (choices if part.labels else strata.values()))
        ):
            labels = {axis: label for axis, label in zip(strata, chosen, strict=True) if label}
            made = name
            if labels and not part.labels:
                made = "_".join([name, *map(as_a_name, labels.values())])
                new = Part(part.like, name, labels)
                if parts.setdefault(made, new)[1:] != new[1:]:
                    # A stream that the study states keeps its name.
                    doubled |= {made} - set(own)
                    made = ""
            takers[name, *chosen] = made
    takers = {cell: "" if name in doubled else name for cell, name in takers.items()}
    parts = {name: part for name, part in parts.items() if name not in doubled}
    kinds, events = {name: own[part.like] for name, part in parts.items()}, set(study.event_streams)
    fractional = {name for name, one in kinds.items() if not one.family.is_whole}
    signed = {name for name in fractional if kinds[name].family.is_signed}
    flows = {name for name, part in parts.items() if part.like in events}
    return Readable(parts, flows, Meanings(fractional, signed, strata, takers))


def with_labels_from(study: Study, observations: pd.DataFrame) -> Study:
    """The study, with a stream for each that has rows. One whose parts took all of its goes."""
    seen = set(observations["stream"].unique())
    if seen <= set(study.streams):
        return study
    parts = readable(study).streams
    divided = {part.of for name, part in parts.items() if name in seen} - seen
    kept = {
        name for name in parts if name in seen or (name in study.streams and name not in divided)
    }
    order, streams = {name: n for n, name in enumerate(study.streams)}, {}
    for name in sorted(
        (name for name in parts if name in kept), key=lambda n: order[parts[n].like]
    ):
        like, of, labels = parts[name]
        stream = study.streams[like]
        smooths = stream.smooths and stream.smooths + name.removeprefix(like)
        changes: dict = {"smooths": smooths if smooths in kept else None}
        if name != like:
            label = ", ".join([stream.label or of.replace("_", " ").capitalize(), *labels.values()])
            changes |= {"labels": labels, "of": of if labels else None, "label": label}
            stream = rewritten(stream, partial(_filled, labels))
        streams[name] = stream.model_copy(update=changes)
    return study.changed(streams=streams)


def _filled(labels: dict[str, str], text: str) -> str:
    for stratum, label in labels.items():
        text = text.replace(f"{{{stratum}}}", as_a_name(label))
    return text


def without_idle_entries(study: Study, before: Study) -> Study:
    """Without the parameters of labels that have no rows, which a stored study may not have."""
    if study is before:
        return study
    idle = set(before.parameter_names()) - set(study.parameter_names())
    return study.changed(
        parameters={key: one for key, one in study.parameters.items() if key not in idle},
        shared=[key for key in study.shared if key not in idle],
    )
