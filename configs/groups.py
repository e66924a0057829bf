"""The headings under which the command line and the set-up page list what comes with affectloop."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

Kind = Literal["presets", "pipelines", "rules", "plans"]

COMMON_PRESETS = ("polar", "ble-heart", "emotibit-udp", "demo")  # in the order of docs/sensors.md
REPLICATIONS_HEADING = "Replications with no validation"


class Replication(NamedTuple):
    """A paper's method for which there is no public data to check it on, and what exists for its sake."""

    subject: str
    names: dict[Kind, tuple[str, ...]]


REPLICATIONS = (
    Replication("Body-surface maps", {"pipelines": ("bsp",), "presets": ("bsp", "bsp-actiview"), "plans": ("wu",)}),
    Replication(
        "Boredom",
        {
            "pipelines": ("boredom",),
            "presets": ("procomp", "procomp-lsl"),
            "rules": ("anti-boredom",),
            "plans": ("giakoumis",),
        },
    ),
    Replication("Gaming-disorder risk class", {"pipelines": ("iprv",), "presets": ("cnap",), "plans": ("iprv",)}),
)


def grouped(kind: Kind, names: Iterable[str]) -> dict[str, list[str]]:
    """Put all the names of one kind under their headings, with the common ones first and the replications last."""
    replications = [name for replication in REPLICATIONS for name in replication.names.get(kind, ())]
    others = [name for name in names if name not in replications]
    if kind != "presets":
        return {kind.capitalize(): others, REPLICATIONS_HEADING: replications}
    return {
        "Common presets": list(COMMON_PRESETS),
        "Other presets": [name for name in others if name not in COMMON_PRESETS],
        REPLICATIONS_HEADING: replications,
    }


def listing(kind: Kind, descriptions: dict[str, str]) -> str:
    """Write a paragraph for each heading, with a line for each name and its description."""
    width = max(len(name) for name in descriptions)
    paragraphs = []
    for heading, names in grouped(kind, descriptions).items():
        lines = [f"  {name:<{width}}  {descriptions[name]}" for name in names]
        paragraphs.append("\n".join([f"{heading}:", *lines]))
    return "\n\n".join(paragraphs)
