"""MkDocs hooks: a page for each linked script, and formulas as MathML."""

import html
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[2]
LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")
CODE = re.compile(r"(```.*?```|`[^`\n]*`)", re.DOTALL)
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
ORDER = re.compile(r"<mi>(&#x02AAF;|&#x02AB0;)</mi>")  # \preceq and \succeq come out as letters


def on_files(files, config):
    """Links are written for the repository. Those that leave docs/ get a page to lead to."""
    outside = set()

    def on_site(target):
        path = posixpath.normpath(posixpath.join("docs", target))
        if path == "README.md":
            return "index.md"
        if path.startswith("docs/"):
            return path.removeprefix("docs/")
        if not (ROOT / path).is_file():
            return target  # for MkDocs to report
        outside.add(path)
        return f"source/{path}.md"

    for page in files.documentation_pages():
        parts = CODE.split(page.content_string)
        parts[::2] = [LINK.sub(lambda link: on_site(link[0]), prose) for prose in parts[::2]]
        page.content_string = "".join(parts)
    for path in sorted(outside):
        language = "python" if path.endswith(".py") else "text"
        source = (ROOT / path).read_text(encoding="utf-8")
        content = f"# {path}\n\n````{language}\n{source}````\n"
        files.append(File.generated(config, f"source/{path}.md", content=content))
    return files


def on_page_content(content, **_):
    """Browsers draw MathML themselves, so formulas need no script and no font."""

    def as_mathml(formula):
        display = "block" if formula[1] == "div" else "inline"
        return ORDER.sub(r"<mo>\1</mo>", convert(html.unescape(formula[2]), display=display))

    return FORMULA.sub(as_mathml, content)
