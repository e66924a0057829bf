"""Where each lead lies on the unrolled torso."""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Literal, TypeAlias

from pydantic import Field

from affectloop import configs
from affectloop.settings import Number, Settings, parse, read_toml

Place: TypeAlias = tuple[str, float, float]  # name, column, row


class _Layout(Settings):
    format_version: Literal[1] = 1
    leads: list[tuple[str, Number, Number]] = Field(min_length=1, max_length=512)


def read_layout(path: Path | None) -> list[Place]:
    """With no path, the shipped 54 leads."""
    return parse(_Layout, read_toml(path), str(path)).leads if path else _shipped()


def places_of(names: Sequence[str], layout: Sequence[Place]) -> list[Place]:
    """By name, or else in order. Leads that the layout cannot hold are set out in rows, which is no anatomy."""
    known = {name.casefold(): (column, row) for name, column, row in layout}
    if all(name.casefold() in known for name in names):
        return [(name, *known[name.casefold()]) for name in names]
    if len(names) == len(layout):
        return [(name, column, row) for name, (_, column, row) in zip(names, layout, strict=True)]
    width = math.ceil(math.sqrt(2 * len(names)))
    return [(name, at % width, at // width) for at, name in enumerate(names)]


@cache
def _shipped() -> list[Place]:
    return read_layout(configs.shipped("layouts")["torso-54"])
