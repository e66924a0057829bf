"""Figures as files."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from affectloop.storage import write_new


def rendered(figure: Figure, form: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=form, dpi=130)
    return content.getvalue()


def save(figure: Figure, stem: Path) -> None:
    for form in ("png", "svg"):
        write_new(stem.with_name(f"{stem.name}.{form}"), rendered(figure, form))
