"""Imports run one way, and private names stay private (code.md). The source is parsed."""

import ast
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name

import pytest

from tests.helpers.folders import ROOT

KERNELS = "farekern_kernels"
KERNELS_MAY_USE = {KERNELS, "llvmlite", "numba", "numpy", *sys.stdlib_module_names}

# From the top down. A part imports itself and the parts of lower rows, never its own row's.
LAYERS = [
    ["__main__"],
    ["cli"],
    ["reporting"],
    ["publishing"],
    ["analyses", "sweeps"],
    ["problem"],
    ["engine"],
    ["importers", "storage"],
    ["results"],
    ["evidence", "optimise"],
    ["model"],
    ["support"],
    ["errors"],
    [KERNELS],
]
DEPTH = {part: depth for depth, row in enumerate(LAYERS) for part in row}


def read_sources(folders=(ROOT / "farekern", ROOT / "kernels" / KERNELS)):
    """Return module name to source. A package's own module ends in `.__init__`."""
    return {
        ".".join(path.relative_to(folder.parent).with_suffix("").parts): path.read_text("utf-8")
        for folder in folders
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


def test_tests_share_code_only_through_their_helpers():
    sources = read_sources([ROOT / "tests"])
    imported = {name for module in sources for name in imports_of(module, sources)}
    folders = {name.split(".")[1] for name in imported if name.startswith("tests.")}
    assert folders == {"helpers"}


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


LIBRARIES_OWN = {"_asdict", "_exit", "_replace"}  # public, in spite of the underscore
KEPT_FROM_KERNELS = ("analyses", "publishing", "reporting", "sweeps")


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in LIBRARIES_OWN


def names_defined(tree):
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef(name) | ast.AnnAssign(ast.Name(name)):
                yield name
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                yield name


def names_reached(tree):
    """Yield the names that are taken from any object but `self`, or from any module."""
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(ast.Name("self")):
                pass
            case ast.Attribute(_, name, ast.Load()):
                yield name
            case ast.Call(ast.Name("getattr"), [_, ast.Constant(name), *_]):
                yield name
            case ast.ImportFrom(_, aliases):
                yield from (alias.name for alias in aliases)


def kernel_names(tree):
    """Yield what is imported from the kernels, but for the constants that name arrays' rows."""
    for node in ast.walk(tree):
        match node:
            case ast.Import(aliases):
                yield from (alias.name for alias in aliases if alias.name.startswith(KERNELS))
            case ast.ImportFrom(str(module), aliases) if module.startswith(KERNELS):
                yield from (alias.name for alias in aliases if not alias.name.isupper())


def trespasses(sources):
    trees = {module: ast.parse(source) for module, source in sources.items()}
    defined = {module: set(names_defined(tree)) for module, tree in trees.items()}
    # A module's own attribute of the same name is no leave to read a problem's or a result's.
    guarded = defined["farekern.problem"] | defined["farekern.results"]
    found = []
    for module, tree in trees.items():
        own = defined[module]
        if part_of(module) not in ("problem", "results"):
            own = own - guarded
        private = set(filter(is_private, names_reached(tree)))
        found += [f"{module} reads {name}" for name in sorted(private - own)]
        if part_of(module) in KEPT_FROM_KERNELS:
            found += [f"{module} takes {name} from the kernels" for name in kernel_names(tree)]
    return found


@pytest.mark.slow
def test_private_names_and_kernels_are_reached_only_by_their_owners():
    assert trespasses(read_sources()) == []


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ("problem._engine.settings", "reads _engine"),
        ("self._engine = study.problem._engine", "reads _engine"),
        ("getattr(result, '_detail', None)", "reads _detail"),
        ("engine_of(problem)._markets", "reads _markets"),
        ("from farekern.results import _plain", "reads _plain"),
        (f"from {KERNELS} import launch", "takes launch"),
        (f"from {KERNELS}.layout import DEMAND, Request", "takes Request"),
        (f"import {KERNELS}.launch", f"takes {KERNELS}.launch"),
    ],
)
def test_a_trespass_is_found(source, fault):
    sound = {
        "farekern.problem": "self._engine = 1; problem._engine",
        "farekern.results": "_detail: int; result._detail",
        "farekern.analyses.b": "self._own = other._own; row._replace()",
    }
    assert trespasses(sound) == []
    (found,) = trespasses({**sound, "farekern.analyses.a": source})
    assert fault in found
