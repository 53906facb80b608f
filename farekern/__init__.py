"""Fare planning for public transport. Start with `farekern.load`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from farekern.errors import FarekernError, InputError, OutputError

if TYPE_CHECKING:
    from farekern.analyses.fitting.run import calibrate
    from farekern.analyses.fitting.starter import write_scenario
    from farekern.engine.evaluations import Evaluations
    from farekern.importers.gtfs.agency import import_gtfs
    from farekern.importers.lintim.dataset import import_lintim
    from farekern.importers.synthetic.city import synthetic_city
    from farekern.importers.tables import import_tables
    from farekern.model.build import build_instance
    from farekern.model.frames import instance_tables
    from farekern.model.instance import Instance
    from farekern.problem import Problem, load
    from farekern.publishing.run import publish
    from farekern.reporting.files import plot, report
    from farekern.results import Result, Solution
    from farekern.storage.instance_file import read_instance, write_instance
    from farekern.sweeps.export import export_sweep
    from farekern.sweeps.run import sweep
    from farekern.sweeps.store import read_sweep

__version__ = "0.3.0"
__all__ = [
    "Evaluations",
    "FarekernError",
    "InputError",
    "Instance",
    "OutputError",
    "Problem",
    "Result",
    "Solution",
    "build_instance",
    "calibrate",
    "export_sweep",
    "import_gtfs",
    "import_lintim",
    "import_tables",
    "instance_tables",
    "load",
    "plot",
    "publish",
    "read_instance",
    "read_sweep",
    "report",
    "sweep",
    "synthetic_city",
    "write_instance",
    "write_scenario",
]

# Imported on first use, so that `farekern --help` does not wait for Numba.
_HOMES = {
    "Evaluations": "engine.evaluations",
    "Instance": "model.instance",
    "Problem": "problem",
    "Result": "results",
    "Solution": "results",
    "build_instance": "model.build",
    "calibrate": "analyses.fitting.run",
    "export_sweep": "sweeps.export",
    "import_gtfs": "importers.gtfs.agency",
    "import_lintim": "importers.lintim.dataset",
    "import_tables": "importers.tables",
    "instance_tables": "model.frames",
    "load": "problem",
    "plot": "reporting.files",
    "publish": "publishing.run",
    "read_instance": "storage.instance_file",
    "read_sweep": "sweeps.store",
    "report": "reporting.files",
    "sweep": "sweeps.run",
    "synthetic_city": "importers.synthetic.city",
    "write_instance": "storage.instance_file",
    "write_scenario": "analyses.fitting.starter",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'farekern' has no attribute {name!r}")
    return getattr(import_module(f"farekern.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
