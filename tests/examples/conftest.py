import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(monkeypatch):
    """Runs a script as `python examples/NAME.py ARGUMENTS` would, and returns its variables."""
    monkeypatch.syspath_prepend(EXAMPLES)

    def run_script(name, *arguments):
        path = str(EXAMPLES / f"{name}.py")
        monkeypatch.setattr(sys, "argv", [path, *map(str, arguments)])
        names = runpy.run_path(path, run_name="__main__")
        if "problem" in names:
            assert names["problem"].status == "optimal"
        return names

    return run_script
