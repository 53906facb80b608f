"""Imports run one way (docs/code.md). The source is parsed, not imported."""

import ast
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
KERNELS = "farekern_kernels"
KERNELS_MAY_USE = {KERNELS, "llvmlite", "numba", "numpy", *sys.stdlib_module_names}

# From the top down. A part imports itself and the parts of lower rows, never its own row's.
LAYERS = [
    ["__main__"],
    ["cli"],
    ["report", "speed", "starter"],
    ["analyses", "sweeps"],
    ["problem"],
    ["solutions"],
    ["importers", "storage"],
    ["results"],
    ["evidence", "optimise"],
    ["model"],
    ["cores", "progress"],
    ["errors"],
    [KERNELS],
]
DEPTH = {part: depth for depth, row in enumerate(LAYERS) for part in row}


def read_sources():
    """Return module name to source. A package's own module ends in `.__init__`."""
    return {
        ".".join(path.relative_to(folder.parent).with_suffix("").parts): path.read_text("utf-8")
        for folder in (ROOT / "farekern", ROOT / "kernels" / KERNELS)
        for path in folder.rglob("*.py")
    }


def imports_of(module, sources):
    """Yield every module that is imported, also inside functions and for type checking."""
    for node in ast.walk(ast.parse(sources[module])):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            members = [f"{base}.{alias.name}" for alias in node.names]
            names = [
                name if name in sources or f"{name}.__init__" in sources else base
                for name in members
                # The top package re-exports every layer, but its version and data belong to none.
                if name not in ("farekern.__version__", "farekern.data")
            ]
        else:
            continue
        for name in names:
            yield f"{name}.__init__" if f"{name}.__init__" in sources else name


def part_of(module):
    package, *rest = module.split(".")
    return rest[0] if package == "farekern" else package


def faults(sources):
    graph = {module: set(imports_of(module, sources)) for module in sources}
    found = []
    for module, imported in graph.items():
        part = part_of(module)
        if part == "__init__":
            continue
        if part not in DEPTH:
            found.append(f"{module} is in no layer")
            continue
        for name in sorted(imported):
            if part == KERNELS:
                allowed = name.partition(".")[0] in KERNELS_MAY_USE
            else:
                other = part_of(name)
                allowed = name not in sources or other == part or DEPTH.get(other, -1) > DEPTH[part]
            if not allowed:
                found.append(f"{module} imports {name}")
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        found.append(f"cycle: {', '.join(sorted(set(error.args[1])))}")
    return found


def test_imports_run_one_way():
    sources = read_sources()
    assert {"farekern.cli.main", f"{KERNELS}.affine"} <= sources.keys()
    assert faults(sources) == []


@pytest.mark.parametrize(
    ("module", "source", "fault"),
    [
        ("farekern.model.a", "import farekern.cli.main", "imports farekern.cli.main"),
        ("farekern.model.a", "def f():\n from farekern.cli import main", "farekern.cli.main"),
        ("farekern.model.a", "from ..cli.main import run", "imports farekern.cli.main"),
        ("farekern.model.a", "from farekern import load", "imports farekern.__init__"),
        ("farekern.analyses.a", "import farekern.sweeps.run", "imports farekern.sweeps.run"),
        ("farekern.model.a", "from . import b", "cycle: farekern.model.a, farekern.model.b"),
        ("farekern.stray", "", "farekern.stray is in no layer"),
        (f"{KERNELS}.a", "import math, numpy, scipy.special", "imports scipy.special"),
        (f"{KERNELS}.a", "from farekern.errors import InputError", "imports farekern.errors"),
    ],
)
def test_a_wrong_import_is_found(module, source, fault):
    sound = {
        "farekern.__init__": "",
        "farekern.cli.main": "from farekern import __version__",
        "farekern.errors": "",
        "farekern.model.b": "import farekern.model.a",
        "farekern.sweeps.run": "from farekern.errors import InputError",
    }
    assert faults(sound) == []
    (found,) = faults({**sound, module: source})
    assert fault in found
