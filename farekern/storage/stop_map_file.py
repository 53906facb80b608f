"""Unknown labels as a stop map, whose column `stop` the user fills in."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path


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
