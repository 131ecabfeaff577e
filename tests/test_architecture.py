"""The order of the folders, the boundary between the two packages, and what importing them costs."""

import ast
import graphlib
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

from credalnet import backend

ROOT = Path(__file__).parent.parent

# Each folder or module imports only from itself and from those before it.
ORDER = {
    "credalnet": """errors signals names limits xml_tree arrays linalg display result geometry local tables
        native engine compound sets rows nodes local_sets inference member questions network files
        learning generators canvas plot commands cli toolkit backend __init__""",
    "causal_frontend": """errors notes options language polytopes models data knowledge identification compile
        sampling reductions emcc routes plot reports credible generators study hardness flags cli __init__""",
}


def sources(package):
    found = sorted((ROOT / package).rglob("*.py"))
    assert found
    return {path: path.read_text(encoding="utf-8") for path in found}


@cache
def nodes_of(text):
    wanted = ast.Import | ast.ImportFrom | ast.Attribute
    return [node for node in ast.walk(ast.parse(text)) if isinstance(node, wanted)]


def test_the_engine_knows_nothing_of_causality():
    causal = re.compile(r"causal|counterfactual|exogenous|confound|intervention", re.IGNORECASE)
    assert [path.name for path, text in sources("credalnet").items() if causal.search(text)] == []


def imports(package):
    """For each module, the modules of the same package that it imports, inside functions too."""
    texts = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts): text for p, text in sources(package).items()
    }
    found = {}
    for module, text in texts.items():
        names = []
        for node in nodes_of(text):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                names += [name if name in texts else node.module for name in inner]
        found[module] = {n if n in texts else f"{n}.__init__" for n in names if n.split(".")[0] == package}
    return found


@pytest.mark.parametrize("package", ORDER)
def test_folders_import_only_from_those_before_them(package):
    rank, graph = ORDER[package].split().index, imports(package)
    pairs = [(module, other) for module, others in graph.items() for other in others]
    assert [pair for pair in pairs if rank(pair[0].split(".")[1]) < rank(pair[1].split(".")[1])] == []
    graphlib.TopologicalSorter(graph).prepare()  # raises if there is a circle


def test_the_causal_layer_takes_from_the_engine_just_what_is_stated():
    taken = [
        (node.module, alias.name)
        for text in sources("causal_frontend").values()
        for node in nodes_of(text)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("credalnet.")
        for alias in node.names
    ]
    assert set(taken) == {("credalnet.backend", name) for name in backend.__all__}


def test_no_route_knows_of_another_or_of_the_planner():
    graph = imports("causal_frontend")
    routes = [module for module in graph if module.startswith("causal_frontend.routes.by_")]
    assert len(routes) >= 8
    assert [other for route in routes for other in graph[route] if ".routes." in other] == []


@pytest.mark.parametrize("package", ORDER)
def test_nothing_reads_what_is_private_to_another(package):
    of_libraries = {"_replace", "_asdict", "_exit", "_lbllist", "_fmtlist", "_format_version"}
    read = [
        (path.name, node.attr)
        for path, text in sources(package).items()
        for node in nodes_of(text)
        if isinstance(node, ast.Attribute)
        and re.fullmatch("_[a-z].*", node.attr)
        and node.attr not in of_libraries
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert read == []


@pytest.mark.parametrize("package", ORDER)
def test_linear_algebra_that_can_fail_goes_through_one_module(package):
    bare = re.compile(r"np\.linalg\.(?!norm|det)|numpy\.linalg|optimize import nnls")
    assert {path.name for path, text in sources(package).items() if bare.search(text)} <= {"linalg.py"}


@pytest.mark.parametrize("package", ["credalnet", "causal_frontend"])
def test_heavy_libraries_wait_until_they_are_needed(package):
    code = f"import sys, {package}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, cwd=ROOT
    )
    assert not {"cvxpy", "matplotlib", "networkx", "pandas", "pyscipopt", "scipy", "sklearn"} & set(
        loaded.stdout.split()
    )
