"""A report as text for the terminal and as HTML for notebooks."""

import html
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

WIDTH = 100


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


class Report(NamedTuple):
    """What is shown, apart from how."""

    title: str
    message: str
    facts: dict[str, str]
    tables: Sequence[Table] = ()

    def text(self) -> str:
        lines = [self.title, *textwrap.wrap(self.message, WIDTH), ""]
        lines += _aligned(list(self.facts.items()))
        for table in self.tables:
            lines += ["", *_aligned([table.headings, *table.rows])]
            lines += [f"  {table.note}"] if table.note else []
        return "\n".join(lines)

    def html(self) -> str:
        parts = [
            f"<p><strong>{html.escape(self.title)}</strong><br/>{html.escape(self.message)}</p>",
            f"<table>{''.join(_html_row('td', fact) for fact in self.facts.items())}</table>",
        ]
        for table in self.tables:
            body = "".join(_html_row("td", row) for row in table.rows)
            parts.append(f"<table>{_html_row('th', table.headings)}{body}</table>")
            parts += [f"<p>{html.escape(table.note)}</p>"] if table.note else []
        return f"<div>{''.join(parts)}</div>"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _html_row(tag: str, cells: Sequence[str]) -> str:
    shown = (f'<{tag} style="text-align: left">{html.escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{''.join(shown)}</tr>"
