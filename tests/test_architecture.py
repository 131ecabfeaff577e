"""The boundary between the two packages, and what importing them costs."""

import ast
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def sources(package):
    found = sorted((ROOT / package).rglob("*.py"))
    assert found
    return {path: path.read_text(encoding="utf-8") for path in found}


def test_the_engine_knows_nothing_of_causality():
    causal = re.compile(r"causal|counterfactual|exogenous|confound|intervention", re.IGNORECASE)
    assert [path.name for path, text in sources("credalnet").items() if causal.search(text)] == []


def test_the_front_end_uses_only_public_names():
    for path, text in sources("causal_frontend").items():
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("credalnet") for alias in node.names), path
            elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("credalnet"):
                assert node.module in ("credalnet", "credalnet.toolkit"), path
                assert {alias.name for alias in node.names} <= set(
                    importlib.import_module(node.module).__all__
                )


@pytest.mark.parametrize("package", ["credalnet", "causal_frontend"])
def test_heavy_libraries_wait_until_they_are_needed(package):
    code = f"import sys, {package}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, cwd=ROOT
    )
    assert not {"cvxpy", "matplotlib", "networkx", "pandas", "scipy"} & set(loaded.stdout.split())
