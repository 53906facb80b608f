"""What programs can depend on.

`python -m tests.project.test_surface` records additions; it never removes an entry.
"""

import dataclasses
import inspect
import json
import tempfile
from pathlib import Path

import msgspec

import farekern
from farekern import analyses
from farekern.cli.main import farekern as top_command
from farekern.model.settings import Settings
from tests.helpers.commands import commands
from tests.helpers.folders import STORED

SURFACE = STORED / "surface.json"
# Defaults that changed on purpose. A call that names the old value still works.
NEW_DEFAULTS = {"algorithm = 'slsqp'": "algorithm = 'auto'"}


def parameters(name, function):
    """One entry for each parameter, so that adding one changes no other."""
    yield name
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        place = position if one.kind is one.POSITIONAL_OR_KEYWORD else one.kind.description
        default = "" if one.default is one.empty else f" = {one.default!r}"
        yield f"{name}({place}: {one.name}{default})"


def python_names(module):
    for name in module.__all__:
        thing, path = getattr(module, name), f"{module.__name__}.{name}"
        if not inspect.isclass(thing):
            yield from parameters(path, thing)
            continue
        yield path
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        inherited = dir(Exception) if issubclass(thing, Exception) else ()
        for member in {*dir(thing), *(field.name for field in fields)}.difference(inherited):
            if not member.startswith("_"):
                if inspect.isfunction(value := getattr(thing, member, None)):
                    yield from parameters(f"{path}.{member}", value)
                else:
                    yield f"{path}.{member}"


def scenario_keys(kind, path=""):
    if isinstance(kind, msgspec.inspect.DictType):
        yield from scenario_keys(kind.value_type, f"{path}NAME.")
    for field in getattr(kind, "fields", ()):
        yield path + field.name
        yield from scenario_keys(field.type, f"{path}{field.name}.")


def keys(value, path):
    yield path
    if isinstance(value, list) and value:
        value = value[0]
    if isinstance(value, dict):
        for key in value:
            yield from keys(value[key], f"{path}.{key}")


def result_keys():
    scenario = STORED / "0.1.0" / "scenario.toml"
    problem = farekern.load(scenario)
    yield from keys(problem.evaluate(gradient=True).to_dict(detail=True), "result")
    solution = problem.solve("max-r").to_dict(detail=True)
    # Which constraints bind, and which fares are flagged, is the answer and not its form.
    yield from keys(
        solution | {key: bool(solution[key]) for key in ("binding", "flagged")}, "solution"
    )
    yield from keys(problem.instance.summary(), "summary")
    with tempfile.TemporaryDirectory() as folder:
        what = {"vary": {"subsidy": [0]}, "models": ["max-r"], "workers": 1}
        yield from keys(farekern.sweep(scenario, Path(folder, "sweep"), **what), "sweep")


def surface():
    return {
        *python_names(farekern),
        *python_names(analyses),
        *commands(top_command, "$ farekern"),
        *scenario_keys(msgspec.inspect.type_info(Settings), "scenario."),
        *result_keys(),
    }


def listed():
    return set(json.loads(SURFACE.read_text(encoding="utf-8")))


def as_of_today(entry):
    for old, new in NEW_DEFAULTS.items():
        entry = entry.replace(old, new)
    return entry


def test_the_public_surface_is_as_listed():
    found, promised = surface(), set(map(as_of_today, listed()))
    assert sorted(promised - found) == [], "users' programs may depend on these"
    assert sorted(found - listed()) == [], f"if these are to be public: python -m {__name__}"


if __name__ == "__main__":
    text = json.dumps(sorted(listed() | surface()), indent=0)
    SURFACE.write_text(text + "\n", encoding="utf-8")
