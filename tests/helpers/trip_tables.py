"""A line of four stops, and the import of a table of trips on to it."""

import farekern
from farekern.importers.matrix.files import read_matrix
from tests.helpers.commands import run

NETWORK = {
    "stops": "stop,name\nA,Alder\nB,Birch\nC,Cedar\nD,Dogwood\n",
    "links": "from,to,km,minutes\nA,B,2,4\nB,C,2,4\nC,D,2,4\n",
    "lines": "line,stops,capacity,cost_per_km\n1,A > B > C > D,50,2\n",
}


class Importer:
    def __init__(self, folder, capsys):
        self.folder, self.capsys = folder, capsys
        self.network(**NETWORK)

    def network(self, **texts):
        for name, text in texts.items():
            (self.folder / f"{name}.csv").write_text(text, "utf-8")

    def run(self, od, *options):
        """`od` is a file's content, or its path."""
        if isinstance(od, str | bytes):
            (self.folder / "trips.csv").write_bytes(od.encode() if isinstance(od, str) else od)
            od = self.folder / "trips.csv"
        output = self.folder / "city.h5"
        status = run("import", "tables", self.folder, "--od", od, *options, "-o", output)
        self.printed = "".join(self.capsys.readouterr())
        self.said = " ".join(self.printed.split())
        return status

    def trips(self, od, *options):
        assert self.run(od, *options) == 0, self.said
        self.city = farekern.read_instance(self.folder / "city.h5")
        return trips_of(self.city)

    def refusal(self, od, *options):
        assert self.run(od, *options) == 2, self.said
        return self.said


def trips_of(city):
    ids, pairs = city.stops.id, city.pairs
    ends = zip(ids[pairs.origin], ids[pairs.destination], strict=True)
    return dict(zip(map("".join, ends), pairs.transit.tolist(), strict=True))


def columns(**roles):
    return [word for role, name in roles.items() for word in ("--column", f"{role}={name}")]


def cells(source, role="transit", **options):
    m = read_matrix(source, role, is_stop={"007", "NA", "12"}.__contains__, **options)
    found = zip(m.origin, m.destination, m.values, strict=True)
    return {(m.labels[a], m.labels[b]): value for a, b, value in found if value > 0}
