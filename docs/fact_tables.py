"""Writes the manual's tables of facts from their descriptions. Run `python -m docs.fact_tables`."""

import re
from pathlib import Path

from affectloop.facts import DESCRIPTIONS, FORCEABLE, FactDescription
from affectloop.game_bridge.vrchat_output import parameters_of

_VRCHAT_TYPES = {bool: "Bool", int: "Int", float: "Float"}


def _range(fact: FactDescription, limits: tuple[float, float] | None) -> str:
    if limits is None:
        return fact.unit
    lowest, highest = limits
    return f"{lowest:g} to {highest:g} {fact.unit}".replace("-", "−").strip()


def _type_and_values(fact: FactDescription) -> str:
    if isinstance(fact.neutral, str):
        values = ", ".join(f"`{state}`" for state in fact.states)
    elif fact.states:
        values = ", ".join(f"{number} `{state}`" for number, state in enumerate(fact.states))
    else:
        values = _range(fact, fact.limits)
    osc_type = fact.as_json()["type"]
    return f"{osc_type}: {values}" if values else osc_type


def _to_games() -> list[list[str]]:
    rows = []
    for fact in DESCRIPTIONS.values():
        if fact.address.endswith("valid"):  # a flag is named beside the values that it is for
            continue
        meaning = f"{fact.meaning} Check `/{fact.valid_by}`." if fact.valid_by else fact.meaning
        rule_name = f"`{fact.rule_name}`" if fact.rule_name else ""
        rows.append([f"`/{fact.address}`", _type_and_values(fact), meaning, rule_name])
    return rows


def _forced() -> list[list[str]]:
    rows = []
    for name, fact in FORCEABLE.items():
        target = f"`/{fact.address}`"
        if fact.usual_limits:
            target += f", {_range(fact, fact.usual_limits)}"
        rows.append([f"`/force/{name}`", target])
    return rows


def _in_vrchat() -> list[list[str]]:
    names_by_type: dict[type, list[str]] = {kind: [] for kind in _VRCHAT_TYPES}
    for fact in DESCRIPTIONS.values():
        for parameter in parameters_of(fact):
            names_by_type[type(parameter.convert(fact.neutral))].append(f"`{parameter.name}`")
    return [[_VRCHAT_TYPES[kind], ", ".join(names)] for kind, names in names_by_type.items()]


_TABLES = (
    ("games.md", "| Address | Value | Meaning | In rules |", _to_games),
    ("games.md", "| Address | What it sets |", _forced),
    ("outputs.md", "| Type | Parameters |", _in_vrchat),
)


def current_pages() -> dict[Path, str]:
    """Give the text that each page should have. A table is found by its header."""
    pages: dict[Path, str] = {}
    for name, header, make_rows in _TABLES:
        path = Path(__file__).with_name(name)
        before, after = (pages.get(path) or path.read_text("utf-8")).split(header)
        lines = [header, "|---" * (header.count("|") - 1) + "|"]
        lines += [f"| {' | '.join(row)} |".replace("|  |", "| |") for row in make_rows()]
        pages[path] = before + "\n".join(lines) + re.sub(r"\A(\n\|.*)*", "", after)
    return pages


if __name__ == "__main__":
    for page, text in current_pages().items():
        page.write_text(text, "utf-8", newline="\n")
