"""Where people can get to, along a study's flows."""

from collections.abc import Iterable, Mapping

from covjax.models.compartments.sections import Flow

Flows = Mapping[str, Flow]


def onward(flows: Flows, starts: Iterable[str | None], naive: str) -> set[str | None]:
    """All that follows by rates alone, as far as `naive`. None is leaving the population."""
    found, size = set(starts), 0
    while size < (size := len(found)):
        for flow in flows.values():
            for source in flow.sources if flow.kind in ("rate", "days") else ():
                found |= set(flow.targets(source) if source in found - {naive} else ())
    return found


def never_left(flows: Flows, compartments: Iterable[str | None], naive: str) -> list[str]:
    """Those to which everyone who leaves comes back, without a new infection."""
    return sorted(
        str(name)
        for name in compartments
        if all(name in onward(flows, [other], naive) for other in onward(flows, [name], naive))
    )


def reached(flows: Flows, occupied: Iterable[str]) -> set[str | None]:
    """All that anyone can ever be in. An infection needs someone infectious, or `outside`."""
    found: set[str | None] = {None, *occupied}
    size = 0
    while size < (size := len(found)):
        for flow in flows.values():
            force = flows[flow.like] if flow.like else flow
            if not force.by or force.outside or found & set(force.by):
                found |= {
                    to
                    for at in found.intersection(flow.sources or [None])
                    for to in flow.targets(at)
                }
    return found


def after(flows: Flows, starts: Iterable[str | None]) -> set[str | None]:
    """Where someone in these can come to by any flows, and these themselves. None is outside."""
    found, size = set(starts) - {None}, 0
    while size < (size := len(found)):
        for flow in flows.values():
            found |= {to for at in found & set(flow.sources) for to in flow.targets(at)}
    return found
