"""Unknown labels as a stop map, whose column `stop` the user fills in."""

from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path

from farekern.storage.csv_file import csv_text


def stop_map_lines(unknown: Iterable[tuple[str, float, str]]) -> list[str]:
    """`unknown` holds each label, its trips and the nearest names."""
    rows = [(label, "", f"{trips:.10g}", nearest) for label, trips, nearest in unknown]
    return csv_text([("label", "stop", "trips", "nearest"), *rows]).splitlines()


def save_stop_map(output: Path, lines: Sequence[str]) -> Path | None:
    """Write beside the output, under a name that no other file has."""
    # By the byte-order mark, a spreadsheet knows the encoding.
    content = "".join(f"{line}\n" for line in lines).encode("utf-8-sig", "replace")
    for number in count(1):
        path = output.parent / f"{output.stem}-stop-map{f'-{number}' * (number > 1)}.csv"
        try:
            if not (path.is_file() and path.read_bytes() == content):
                with path.open("xb") as file:
                    file.write(content)
            return path
        except FileExistsError:
            continue
        except OSError:
            break
    return None
