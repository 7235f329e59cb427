"""Imports the optional dependencies, with an error that says how to install them."""

import importlib
from typing import Any


def import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs the {module.partition('.')[0]} package, which is optional. "
            f'Install it with: pip install "cvx_nlsdp[{extra}]"'
        ) from error
