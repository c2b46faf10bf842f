"""The optional folder of acceptance cases and public data beside the checkout."""

import importlib.util
import sys
from functools import cache
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
ABSENT = "needs the acceptance cases and public data in ../shared"


@cache
def load_cases():
    """The module `cases.py`, or None where the folder is absent."""
    if not (SHARED / "cases.py").exists():
        return None
    spec = importlib.util.spec_from_file_location("cases", SHARED / "cases.py")
    module = sys.modules["cases"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
