"""A Parquet file's rows as text, under the names of its columns."""

from collections.abc import Generator
from pathlib import Path
from typing import Any

from farekern.errors import InputError
from farekern.importers.reader.delimited import Row
from farekern.importers.reader.workbook import cell_text
from farekern.support.progress import Progress

_BATCH_ROWS = 20_000
_QUICK_ROWS = 200_000  # need no progress bar


def is_parquet(path: Path) -> bool:
    with path.open("rb") as stream:
        start = stream.read(5)
    return start[:4] == b"PAR1" and start[4:] < b" "  # no label of a text file goes on so


def parquet_rows(path: Path, progress: bool) -> Generator[Row, None, None]:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError as error:
        raise InputError(
            f"{path} is a Parquet file, and reading it needs pyarrow. Install farekern with its "
            "extra `parquet`, or run: pip install pyarrow"
        ) from error
    try:
        with parquet.ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
            # pandas saves its row numbers under such a name.
            names = [x for x in file.schema_arrow.names if not x.startswith("__index_level_")]
            yield 1, names
            total, number = file.metadata.num_rows, 2
            with Progress(total, "rows", shown=progress and total > _QUICK_ROWS) as bar:
                for batch in file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
                    rows = zip(*map(_texts, batch.columns), strict=True)
                    yield from enumerate(map(list, rows), number)
                    number += len(batch)
                    bar.advance(len(batch))
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path} is not a Parquet file that can be read ({error}).") from error


def _texts(column: Any) -> list[str]:
    import pyarrow
    from pyarrow import compute

    if pyarrow.types.is_floating(column.type):
        column = compute.if_else(compute.is_nan(column), None, column)
    try:
        text = column.cast(pyarrow.string())
    except (pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid):  # lists or geometry
        return ["" if cell is None else "(not text)" for cell in column.to_pylist()]
    cells: list[str] = text.fill_null("").to_pylist()
    return cells if "".join(cells).isascii() else list(map(cell_text, cells))
