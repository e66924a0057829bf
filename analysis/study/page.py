"""A self-contained HTML page. Whatever is put on it is text, never markup."""

import base64
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape, unescape
from pathlib import Path

from matplotlib.figure import Figure

from affectloop.analysis.figures import rendered
from affectloop.fileio.storage import safe_name
from affectloop.fileio.text import as_csv

MOST_ROWS_SHOWN = 500
_STYLE = """
body { max-width: 1000px; margin: 2em auto; padding: 0 1em; font: 15px/1.45 system-ui, sans-serif; color: #17202a; }
h2 { margin-top: 2em; border-bottom: 1px solid #dbe0e6; } h1, p, td, summary { overflow-wrap: anywhere; }
img { display: block; max-width: 100%; margin: 1em 0; } div { overflow-x: auto; margin: 1em 0; }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; white-space: nowrap; } th { color: #586470; font-weight: 400; }
th, td { padding: 3px 18px 3px 0; border-bottom: 1px solid #dbe0e6; text-align: left; vertical-align: top; }
td:first-child { min-width: 7em; } summary { padding: 0.3em 0; cursor: pointer; }
.warning { padding: 0.5em 0.8em; background: #fdf3d7; border-left: 4px solid #b98900; }
"""


class Page:
    def __init__(self, title: str, people: Sequence[str], with_files: bool = False) -> None:
        self.files: dict[str, bytes] = {}  # each figure and table on its own
        self._with_files = with_files
        self._parts = [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            f'<meta name="affectloop-participants" content="{escape(json.dumps(list(people)))}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>",
        ]

    @property
    def html(self) -> bytes:
        return "\n".join([*self._parts, "</html>\n"]).encode(errors="replace")

    def heading(self, text: str, level: int = 2) -> None:
        self._parts.append(f"<h{level}>{escape(text)}</h{level}>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def warning(self, text: str) -> None:
        self._parts.append(f'<p class="warning">{escape(text)}</p>')

    def table(self, caption: str, rows: Sequence[Mapping[str, object]], of: str = "") -> None:
        if not rows:
            return
        names = list(dict.fromkeys(name for row in rows for name in row))
        head = "".join(f"<th>{escape(name)}</th>" for name in names)
        body = "".join(
            f"<tr>{''.join(f'<td>{escape(shown(row.get(name), name))}</td>' for name in names)}</tr>"
            for row in rows[:MOST_ROWS_SHOWN]
        )
        more = f" (the first {MOST_ROWS_SHOWN} of {len(rows)})" * (len(rows) > MOST_ROWS_SHOWN)
        self._parts.append(f"<div><table><caption>{escape(caption)}{more}</caption><tr>{head}</tr>{body}</table></div>")
        if self._with_files:
            self.files[f"{self._free_name(of, caption)}.csv"] = as_csv(rows)

    def figure(self, description: str, figure: Figure, of: str = "") -> None:
        self.picture(description, svg := rendered(figure, "svg"), "svg+xml")
        if self._with_files:
            name = self._free_name(of, description)
            self.files |= {f"{name}.svg": svg, f"{name}.png": rendered(figure, "png")}

    def picture(self, description: str, content: bytes, form: str) -> None:
        self._parts.append(
            f'<img alt="{escape(description)}" src="data:image/{form};base64,{base64.b64encode(content).decode()}">'
        )

    @contextmanager
    def folded(self, summary: str, is_open: bool = False) -> Iterator[None]:
        self._parts.append(f"<details{' open' * is_open}><summary>{escape(summary)}</summary>")
        yield
        self._parts.append("</details>")

    def _free_name(self, of: str, title: str) -> str:
        name = "_".join(safe_name(part, 60).lower() for part in (of, title) if part)
        taken = {file.rpartition(".")[0] for file in self.files}
        return next(own for own in (name, *(f"{name}_{n}" for n in range(2, len(taken) + 3))) if own not in taken)


def people_in(report: Path) -> list[str]:
    with report.open(encoding="utf-8", errors="replace") as file:
        found = re.search(r'name="affectloop-participants" content="([^"]*)"', file.readline() + file.readline())
    return list(json.loads(unescape(found[1]))) if found else []


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(abs(seconds)), 60)
    return f"{'−' * (seconds <= -0.5)}{minutes}:{rest:02}"


def mean_and_sd(values: Sequence[float]) -> str | None:
    known = [value for value in values if math.isfinite(value)]
    if len(known) < 2:
        return shown(known[0]) if known else None
    mean = sum(known) / len(known)
    return f"{shown(mean)} ± {shown(math.sqrt(sum((value - mean) ** 2 for value in known) / (len(known) - 1)))}"


def shown(value: object, column: str = "") -> str:
    """A value as a table shows it. A column of p-values is known by its name."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "\N{EN DASH}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if column == "p" or column.endswith(" p"):
        return "< 0.001" if value < 0.001 else f"{value:.3f}"
    return (f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}").replace("-", "−")
