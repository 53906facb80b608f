import csv

import numpy as np
import pytest
from click.testing import CliRunner

import farekern
from farekern.cli.importing import import_group
from farekern.importers.demand.files import DemandFiles
from farekern.importers.tables import import_tables_with


@pytest.fixture
def join(tmp_path):
    """Join files, given as text, to the line A - B - C. No line serves X."""
    (tmp_path / "stops.csv").write_text(
        "stop,name,lat,lon\nA,Abbey,50,8\nB,Mill,50.1,8\nC,Mill,50.2,8\nX,Moor,50.3,8\n"
    )
    (tmp_path / "links.csv").write_text("from,to,km,minutes\nA,B,1,2\nB,C,3,4\n")
    (tmp_path / "lines.csv").write_text("line,stops,capacity,cost_per_km\n1,A > B > C,50,2\n")

    def run(od, allow_dropped=0.01, **texts):
        paths = {name: tmp_path / f"{name}.csv" for name in ("od", *texts)}
        for name, text in {"od": od, **texts}.items():
            paths[name].write_text(text)
        return import_tables_with(tmp_path, DemandFiles(**paths, allow_dropped=allow_dropped))

    return run


def by_pair(city, values):
    ids, pairs = city.stops.id, city.pairs
    return {
        (ids[a], ids[b]): v for a, b, v in zip(pairs.origin, pairs.destination, values, strict=True)
    }


def test_the_account_adds_up_by_reason(join):
    od = "from,to,trips\nabbey,B,100\nA,Z,1\nA,Mill,2\nA,X,4\nA,C,8\n"
    skim = ",A,B,C\nA,0,5,999999\nB,5,0,1\n"
    city, account = join(od, 0.2, car_minutes=skim)
    assert (account.read.trips, account.kept.trips, city.pairs.transit.sum()) == (115, 100, 100)
    lost = {reason: (tally.trips, tally.pairs) for reason, tally in account.dropped.items()}
    assert lost == {"unknown label": (3, 2), "no path": (4, 1), "unreachable in a skim": (8, 1)}
    assert "ambiguous: stops B, C" in "\n".join(account.lines())
    assert city.pairs.car_minutes.tolist() == [5]
    assert np.isnan([city.pairs.car, city.pairs.car_km]).all()
    with pytest.raises(farekern.InputError, match=r"(?s)13.04%.*--allow-dropped 0.14.*'Z'"):
        join(od, car_minutes=skim)


def test_zones_of_one_stop_are_summed_and_their_skims_weighted(join):
    city, _ = join(
        ",1,2,A\n1,0,0,10\n2,0,0,30\nA,0,0,0\n",
        zones="zone,lat,lon\n1,50,8\n2,50.01,8\nA,50.29,8\n",  # zone A is not stop A
        minutes=",A,2,1\nA,0,1,1\n2,20,0,1\n1,40,1,0\n",
    )
    assert by_pair(city, city.pairs.transit) == {("A", "C"): 40}
    assert city.pairs.minutes.tolist() == [25]


def test_a_pair_with_only_car_trips_is_kept(join):
    city, account = join(",A,B\nA,0,5\nB,0,0\n", car_trips="o,d,trips\nB,A,7\nA,B,1\n")
    assert by_pair(city, city.pairs.car) == {("A", "B"): 1, ("B", "A"): 7}
    assert account.car.kept.trips == 8


def test_the_plain_table_gives_the_same_pairs_either_way(join, tmp_path):
    header = "origin,destination,transit,car,car_km,car_minutes,minutes,ring\n"
    city, _ = join(header + "B,A,1,2,3,4,,in\nA,C,5,6,7,8,9,out\n")
    plain = farekern.import_tables(tmp_path).pairs
    for name in ("origin", "transit", "car", "car_km", "car_minutes", "km", "minutes", "arcs"):
        assert getattr(city.pairs, name).tolist() == getattr(plain, name).tolist()
    assert city.pairs.attributes["ring"].tolist() == ["out", "in"]


def test_the_command_ends_with_the_account_and_spares_its_inputs(join, tmp_path):
    join(",A,B\nA,0,5\nB,1,0\n")
    od = str(tmp_path / "od.csv")
    command = ["tables", str(tmp_path), "--od", od, "--rows-are", "destinations", "-o"]
    result = CliRunner().invoke(import_group, [*command, str(tmp_path / "city.h5")])
    assert result.output.endswith("Trips kept: 6 in 2 pairs\nTrips dropped: 0\n")
    city = farekern.read_instance(tmp_path / "city.h5")
    assert by_pair(city, city.pairs.transit) == {("A", "B"): 1, ("B", "A"): 5}
    assert isinstance(CliRunner().invoke(import_group, [*command, od]).exception, Exception)
    assert (tmp_path / "od.csv").read_text().startswith(",A,B")


def test_barts_feed_and_workbook_give_its_trips_and_fares(shared):
    bart = shared / "data/bart"
    city = farekern.import_gtfs(
        bart / "gtfs_2018.zip",
        bart / "Ridership_201810.xlsx",
        sheet="Avg Weekday OD",
        rows_are="destinations",
        stop_map=bart / "stop_map.csv",
    )
    trips, fare = city.pairs.transit, city.pairs.attributes["fare"]
    assert (len(city.stops.id), len(trips)) == (48, 2304)
    assert (round(trips.sum()), round(trips @ fare)) == (426_829, 2_014_266)
    with (shared / "cases/bart/od.csv").open() as file:
        rows = {(row["origin"], row["destination"]): row for row in csv.DictReader(file)}
    for name, values in (("transit", trips), ("fare", fare)):
        expected = {pair: float(row[name]) for pair, row in rows.items()}
        assert by_pair(city, values) == pytest.approx(expected, abs=5e-4)  # it has three decimals


def test_a_feed_without_demand_says_what_is_missing(shared):
    city = farekern.import_gtfs(shared / "data/bart/gtfs_2018.zip")
    assert len(city.pairs.origin) == 0
    assert "--od" in city.about["notes"]
