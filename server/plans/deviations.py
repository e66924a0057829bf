"""Which of a sitting's events are departures from its plan."""

from affectloop.messages import Event


def deviation_in(event: Event) -> tuple[str, str] | None:
    """The kind of deviation that the event is, and a sentence about it."""
    if event.kind == "override" and event.data["level"] is not None:
        return "held_level", f"The operator held level {event.data['level']}."
    if event.kind.startswith("force/") and event.kind != "force/clear":
        return "forced_state", f"The state '{event.kind.removeprefix('force/')}' was set by hand."
    return None
