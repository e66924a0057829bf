"""A self-contained HTML page. Whatever is put on it is text, never markup."""

import base64
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape, unescape
from pathlib import Path
from statistics import fmean

import numpy as np
from matplotlib.figure import Figure

from affectloop.analysis.figures import rendered
from affectloop.analysis.table_cells import all_keys
from affectloop.fileio.storage import safe_name
from affectloop.fileio.text import as_csv

MOST_ROWS_SHOWN = 500
_LONGEST_NAME_PART = 60
_LONG_WORD = re.compile(r"\S{25}")  # such as a file's name; only a cell with one may break inside a word
_ROUNDING_SHARE = 1e-9  # of the values' size; a mean or an SD under that is an error of rounding
_STYLE = """
body { max-width: 1000px; margin: 2em auto; padding: 0 1em; font: 15px/1.45 system-ui, sans-serif; color: #17202a; }
h2 { margin-top: 2em; border-bottom: 1px solid #dbe0e6; } h1, p, .long, summary { overflow-wrap: anywhere; }
img { display: block; max-width: 100%; margin: 1em 0; } div { overflow-x: auto; margin: 1em 0; }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; white-space: nowrap; } th { color: #586470; font-weight: 400; }
th, td { padding: 3px 18px 3px 0; border-bottom: 1px solid #dbe0e6; text-align: left; vertical-align: top; }
td:first-child { min-width: 7em; } summary { padding: 0.3em 0; cursor: pointer; }
.warning { padding: 0.5em 0.8em; background: #fdf3d7; border-left: 4px solid #b98900; }
"""


class Page:
    """A report that is built from top to bottom. Its head names the `people` in it, so that `forget` can find it.

    With `with_files`, each figure and table is also kept in `files`, under a name made from its caption and `prefix`.
    """

    def __init__(self, title: str, people: Sequence[str], with_files: bool = False) -> None:
        self.files: dict[str, bytes] = {}
        self._with_files = with_files
        self._parts = [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            f'<meta name="affectloop-participants" content="{escape(json.dumps(list(people)))}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>",
        ]

    @property
    def html(self) -> bytes:
        """The whole page, in UTF-8."""
        return "\n".join([*self._parts, "</html>\n"]).encode(errors="replace")

    def heading(self, text: str, level: int = 2) -> None:
        """Begin a section. The page's title has level 1."""
        self._parts.append(f"<h{level}>{escape(text)}</h{level}>")

    def text(self, text: str) -> None:
        """Add a paragraph."""
        self._parts.append(f"<p>{_as_html(text)}</p>")

    def warning(self, text: str) -> None:
        """Add a paragraph that stands out."""
        self._parts.append(f'<p class="warning">{_as_html(text)}</p>')

    def table(self, caption: str, rows: Sequence[Mapping[str, object]], prefix: str = "") -> None:
        """Add a table, unless it has no rows. The page shows the first 500 rows, and the table's file has all."""
        if not rows:
            return
        names = all_keys(rows)
        head = "".join(f"<th>{escape(name)}</th>" for name in names)
        body = "".join(_table_row(row, names) for row in rows[:MOST_ROWS_SHOWN])
        title = escape(caption)
        if len(rows) > MOST_ROWS_SHOWN:
            title += f" (the first {MOST_ROWS_SHOWN} of {len(rows)})"
        self._parts.append(f"<div><table><caption>{title}</caption><tr>{head}</tr>{body}</table></div>")
        if self._with_files:
            self.files[f"{self._free_name(prefix, caption)}.csv"] = as_csv(rows)

    def figure(self, description: str, figure: Figure, prefix: str = "") -> None:
        """Add a matplotlib figure, as an SVG."""
        svg = rendered(figure, "svg")
        self.picture(description, svg, "svg+xml")
        if self._with_files:
            name = self._free_name(prefix, description)
            self.files[f"{name}.svg"] = svg
            self.files[f"{name}.png"] = rendered(figure, "png")

    def picture(self, description: str, content: bytes, form: str) -> None:
        """Embed the content of an image file whose media type is `image/<form>`."""
        encoded = base64.b64encode(content).decode()
        self._parts.append(f'<img alt="{escape(description)}" src="data:image/{form};base64,{encoded}">')

    @contextmanager
    def folded(self, summary: str, is_open: bool = False) -> Iterator[None]:
        """Put what is added inside the block under a line that the reader can click to show or hide it."""
        opening = "<details open>" if is_open else "<details>"
        self._parts.append(f"{opening}<summary>{escape(summary)}</summary>")
        yield
        self._parts.append("</details>")

    def _free_name(self, prefix: str, title: str) -> str:
        plain_name = "_".join(safe_name(part, _LONGEST_NAME_PART).lower() for part in (prefix, title) if part)
        taken = {file.rpartition(".")[0] for file in self.files}
        name = plain_name
        number = 1
        while name in taken:
            number += 1
            name = f"{plain_name}_{number}"
        return name


def _table_row(row: Mapping[str, object], names: Sequence[str]) -> str:
    texts = [shown(row.get(name), name) for name in names]
    return f"<tr>{''.join(map(_cell, texts))}</tr>"


def _cell(text: str) -> str:
    opening = '<td class="long">' if _LONG_WORD.search(text) else "<td>"
    return f"{opening}{_as_html(text)}</td>"


def _as_html(text: str) -> str:
    """Escape a text, and keep a bound such as "< 0.001" on one line."""
    return escape(text).replace("&lt; ", "&lt;&nbsp;")


def people_in(report: Path) -> list[str]:
    """Read the names of the participants from the head of a saved page."""
    with report.open(encoding="utf-8", errors="replace") as file:
        head = file.readline() + file.readline()
    match = re.search(r'name="affectloop-participants" content="([^"]*)"', head)
    if not match:
        return []
    return list(json.loads(unescape(match[1])))


def clock(seconds: float) -> str:
    """Write a time as minutes and seconds, such as 2:05."""
    minutes, rest = divmod(round(abs(seconds)), 60)
    sign = "−" if seconds <= -0.5 else ""
    return f"{sign}{minutes}:{rest:02}"


def mean_and_sd(values: Sequence[float]) -> str | None:
    """Write the mean ± the sample's standard deviation of the finite values. A single value stands alone."""
    known = [value for value in values if math.isfinite(value)]
    if not known:
        return None
    if len(known) == 1:
        return shown(known[0])
    rounding = _ROUNDING_SHARE * max(map(abs, known))
    mean, sd = (value if abs(value) > rounding else 0.0 for value in (fmean(known), float(np.std(known, ddof=1))))
    return f"{shown(mean)} ± {shown(sd)}"


def shown(value: object, column: str = "") -> str:
    """Write a value as a table shows it. A column of p-values is known by its name."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "\N{EN DASH}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if column == "p" or column.endswith(" p"):
        return "< 0.001" if value < 0.001 else f"{value:.3f}"
    digits = f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return digits.replace("-", "−")
