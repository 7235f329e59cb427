"""A Result as text for the terminal and as HTML for notebooks."""

import html
import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

from .adapter.registry import describe
from .result import Result

_WIDTH = 100
_MOST_ROWS = 20
_PRINTED_ARRAY = re.compile(r"\[\[[-+\d\s.ej\[\]]*?\]\]+|(?<![\w\])])\[[-+\d\s.ej]{20,}\]")
_BROADCAST = re.compile(r"Promote\(([^(),]+), \([\d, ]*\)\)")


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
        lines = [self.title, *textwrap.wrap(self.message, _WIDTH), ""]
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


def report(result: Result) -> Report:
    residuals = result.residuals._asdict().items()
    phases = ", ".join(f"{phase} {seconds:.3f}" for phase, seconds in result.times.items())
    facts = {
        "value": f"{result.value:.8g}",
        "feasible": "yes" if result.feasible else "no",
        "residuals": ", ".join(f"{name} {size:.1e}" for name, size in residuals),
        "steps": f"{result.iterations} from {result.starts} start{'s' * (result.starts != 1)}",
        "seconds": phases,
    }
    tables = [_margins(result)] if result.margins else []
    tables += [_optima(result)] if len(result.optima) > 1 else []
    return Report(f"Result: {result.status}", result.message, facts, tables)


def _margins(result: Result) -> Table:
    margins = result.margins
    tightest = sorted(range(len(margins)), key=lambda k: margins[k].margin)[:_MOST_ROWS]
    rows = [
        (str(k), f"{margins[k].margin + 0.0: .2e}", _name(margins[k].constraint))
        for k in sorted(tightest)
    ]
    note = f"The tightest {len(rows)} of {len(margins)}; .margins has them all."
    return Table(("#", " margin", "constraint"), rows, note if len(rows) < len(margins) else "")


def _name(constraint: Any) -> str:
    """A constraint on one line, with its printed data left out."""
    text = _PRINTED_ARRAY.sub("[...]", describe(constraint, limit=10**6))
    text = _BROADCAST.sub(r"\1", text).replace(" + -0.0 ", " ").replace(" + -", " - ")
    return describe(text, limit=_WIDTH - 22)


def _optima(result: Result) -> Table:
    rows = [(f"{o.value:.8g}", str(o.count), o.status) for o in result.optima[:_MOST_ROWS]]
    note = f"The best {len(rows)} of {len(result.optima)}; .optima has them all."
    hidden = len(rows) < len(result.optima)
    return Table(("local optimum", "starts", "status"), rows, note if hidden else "")
