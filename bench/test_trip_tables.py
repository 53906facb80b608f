"""A long synthetic table of trips. Run as a script, this imports one and prints its peak bytes.

The table is gzipped text, by date and hour. Each import is timed once, as a whole process.
"""

import gzip
import sys
from itertools import count, islice, product
from pathlib import Path

from test_import import peak_bytes, race_sizes

from farekern.importers.demand.files import DemandFiles
from farekern.importers.tables import import_tables_with

ROWS, STOPS = 10_000_000, 200


def write_city(folder, rows):
    """Write one line, and its trips by date, hour and pair, with no header."""
    stops = [f"S{at}" for at in range(STOPS)]
    links = "".join(f"S{at},S{at + 1},1,2\n" for at in range(STOPS - 1))
    folder.mkdir()
    (folder / "stops.csv").write_text("\n".join(["stop", *stops]))
    (folder / "links.csv").write_text(f"from,to,km,minutes\n{links}")
    (folder / "lines.csv").write_text(f"line,stops,capacity,cost_per_km\n1,{' > '.join(stops)},9,1")
    cells = zip(product(range(1, 32), range(24), stops, stops), count())
    with gzip.open(folder / "trips.csv.gz", "wt", compresslevel=1) as file:
        file.writelines(
            f"2031-05-{day:02},{hour},{origin},{destination},{1 + row % 37}\n"
            for (day, hour, origin, destination), row in islice(cells, rows)
        )
    return folder


def test_hourly_table(race, report, tmp_path):
    sizes = {f"{n:,} rows": write_city(tmp_path / str(n), n) for n in (ROWS, ROWS // 5)}
    race_sizes(race, report, "A table of trips with ten million rows", __file__, sizes)


if __name__ == "__main__":
    folder, columns = Path(sys.argv[1]), {"origin": 3, "destination": 4, "trips": 5}
    import_tables_with(folder, DemandFiles(folder / "trips.csv.gz", columns=columns, add_rows=True))
    print(peak_bytes())
