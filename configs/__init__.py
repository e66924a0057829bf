"""Presets and rule tables, as commented TOML."""

from pathlib import Path


def shipped(kind: str) -> dict[str, Path]:
    """The files in one of this package's folders, by name."""
    return {path.stem: path for path in sorted((Path(__file__).parent / kind).glob("*.toml"))}
