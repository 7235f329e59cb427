"""Runs every Python snippet in the README and the manual, and follows every link."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXTRAS = ("control", "dask", "distributed", "matplotlib")


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [*filter(snippets, PAGES)], ids=lambda page: page.name)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "snippet"}
    for number, code in enumerate(snippets(page), start=1):
        try:
            exec(compile(code, f"{page.name}, snippet {number}", "exec"), namespace)
        except ImportError as error:
            missing = error.name or getattr(error.__cause__, "name", None) or ""
            if missing.split(".")[0] not in EXTRAS:
                raise
            pytest.skip(f"needs {missing}")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
