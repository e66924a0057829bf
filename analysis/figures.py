"""Figures as files."""

import io
import warnings
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from affectloop.fileio.storage import write_new


def rendered(figure: Figure, form: str) -> bytes:
    content = io.BytesIO()
    # In an SVG text stays text, so that it can be edited, and a browser draws the letters that matplotlib lacks.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "affectloop"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format=form, dpi=130, metadata={"Date": None} if form == "svg" else None)
    return content.getvalue()


def save(figure: Figure, stem: Path) -> None:
    for form in ("png", "svg"):
        write_new(stem.with_name(f"{stem.name}.{form}"), rendered(figure, form))
