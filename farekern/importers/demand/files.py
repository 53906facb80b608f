"""Where demand and skims are, and how to read them (docs/guides/demand.md)."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path

from farekern.errors import InputError
from farekern.importers.matrix.cells import TRIPS, Matrix
from farekern.importers.matrix.files import read_matrix, split_source
from farekern.importers.matrix.plan import ALIGHTINGS
from farekern.importers.matrix.selection import Selection, select
from farekern.importers.reader.decoding import check_encoding
from farekern.model.settings import LARGEST_NUMBER

OptionalFile = str | os.PathLike[str] | None
_SKIMS = ("car_minutes", "car_km", "minutes")


@dataclass(frozen=True)
class DemandFiles:
    """`FILE#NAME` picks a sheet, a zip's member, an OMX matrix or a value column."""

    od: OptionalFile = None
    sheet: str | None = None
    rows_are: str = "origins"
    stop_map: OptionalFile = None
    zones: OptionalFile = None
    car_trips: OptionalFile = None
    car_minutes: OptionalFile = None
    car_km: OptionalFile = None
    minutes: OptionalFile = None
    lookup: str | None = None
    allow_dropped: float = 0.01
    encoding: str | None = None
    # The rest are for `od` alone.
    columns: Mapping[str, str | int] | None = None  # from a role to a name, or a number from 1
    where: Mapping[str, object] | None = None  # from a column to a value, or a list of them
    add_rows: bool = False
    divide_by: float | None = None

    def __post_init__(self) -> None:
        if self.rows_are not in ("origins", "destinations"):
            raise InputError(f"--rows-are {self.rows_are!r}: write origins or destinations.")
        if self.encoding is not None:
            check_encoding(self.encoding)
        by = self.divide_by
        if by is not None and not (
            isinstance(by, Real) and 1 / LARGEST_NUMBER <= float(by) <= LARGEST_NUMBER
        ):
            raise InputError(f"--divide-by {by!r}: give a number above 0, such as a count of days.")
        self.selection()

    def selection(self) -> Selection:
        return select(self.columns, self.where, self.add_rows, self.divide_by is not None)

    def paths(self) -> list[Path]:
        names = ("od", "stop_map", "zones", "car_trips", *_SKIMS)
        return [split_source(source)[0] for name in names if (source := getattr(self, name))]


def read_matrices(
    files: DemandFiles, is_stop: Callable[[str], bool], progress: bool
) -> tuple[Matrix, dict[str, Matrix]]:
    """Return the transit trips, and by their names in od.csv the car trips and skims."""
    if files.od is None:
        raise InputError("There is no demand to read. Name its file with --od.")
    turned = files.rows_are == "destinations"
    read = partial(
        read_matrix,
        lookup=files.lookup,
        turned=turned,
        is_stop=is_stop,
        encoding=files.encoding,
        progress=progress,
    )
    od = read(files.od, "transit", sheet=files.sheet, selection=files.selection())
    if files.divide_by is not None:
        od = _divided(od, files.divide_by, bool(files.car_trips))
    sources = {"car": files.car_trips} | {name: getattr(files, name) for name in _SKIMS}
    matrices = {
        name: replace(od, values=column, notes=())
        for name, column in od.columns.items()
        if name != ALIGHTINGS
    }
    matrices |= {name: read(source, name) for name, source in sources.items() if source}
    if turned and not any(matrix.square for matrix in (od, *matrices.values())):
        raise InputError(
            f"{od.name} names its origins and destinations, so --rows-are has no matrix to turn "
            "round. Leave the option out, or exchange the two headers."
        )
    return od, matrices


def _divided(od: Matrix, by: float, has_car_file: bool) -> Matrix:
    columns = {
        name: column / by if name in (*TRIPS, ALIGHTINGS) else column
        for name, column in od.columns.items()
    }
    note = f"Divided its trips by {by:g}{', but not those of --car-trips' * has_car_file}."
    return replace(od, values=od.values / by, columns=columns, notes=(*od.notes, note))
