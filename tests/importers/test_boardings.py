"""Trips estimated from boardings and alightings."""

from pathlib import Path

import numpy as np
import pytest

import farekern
from farekern.importers.demand import furness
from farekern.importers.demand.files import DemandFiles
from farekern.importers.demand.join import join_demand
from farekern.model.instance import Arcs
from farekern.model.paths import fastest_paths
from tests.helpers.commands import run
from tests.helpers.folders import ROOT
from tests.helpers.trip_tables import Importer, columns, trips_of

TINY = ROOT / "data/tiny"
COUNTS = "stop,boardings,alightings\nA,60,20\nB,30,40\nC,20,30\nD,10,30\n"


@pytest.fixture
def town(tmp_path, capsys):
    return Importer(tmp_path, capsys)


def margins(city):
    pairs, size = city.pairs, len(city.stops.id)
    return np.array(
        [np.bincount(end, pairs.transit, size) for end in (pairs.origin, pairs.destination)]
    )


def estimated(city, path, arcs=None, **options):
    if not path.exists():
        rows = zip(city.stops.id, *margins(city), strict=True)
        path.write_text(
            "stop,ons,offs\n" + "".join(f"{x},{on:.6f},{off:.6f}\n" for x, on, off in rows)
        )
    files = DemandFiles(path, allow_dropped=options.pop("allow_dropped", 0.01))
    return join_demand(city.stops, arcs or city.arcs, city.lines, files, **options)


def test_the_margins_are_met_and_the_seeds_odds_are_kept(town):
    trips = town.trips(COUNTS)
    assert margins(town.city) == pytest.approx(np.array([[60, 30, 20, 10], [20, 40, 30, 30]]))
    assert len(trips) == 12
    assert not trips.keys() & {"AA", "BB", "CC", "DD"}
    ac, bd, ad, bc = (t * np.exp(-t / 18) for t in (8, 8, 12, 4))
    odds = trips["AC"] * trips["BD"] / (trips["AD"] * trips["BC"])
    assert odds == pytest.approx(ac * bd / (ad * bc))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "CODIGO_ESTACION;NOMBRE_ESTACION;TRAMO_HORARIO;VIAJEROS_SUBIDOS;VIAJEROS_BAJADOS\n"
            "1;ALDER;05:00 - 05:30;50;5\n1;ALDER;05:30 - 06:00;10;15\n2;BIRCH;05:00 - 05:30;30;40\n"
            "3;CEDAR;05:00 - 05:30;20;30\n4;DOGWOOD;05:00 - 05:30;10;30\n",
            ["--add-rows"],
        ),
        (
            "PT_CODE,TOTAL_TAP_IN_VOLUME,TOTAL_TAP_OUT_VOLUME\nA,120,40\nB,60,80\nC,40,60\nD,20,60\n",
            ["--divide-by", "2"],
        ),
        ("A,20,60\nB,40,30\nC,30,20\nD,30,10\n", columns(stop=1, boardings=3, alightings=2)),
        (COUNTS.replace("stop", "Halt") + "Total,120,120\n", columns(stop="Halt")),
        ("Station,Entry,Exit\nA,60,20\nB,30,40\nC,20,30\nD,10,30\n", []),
        (COUNTS.replace("stop", "from,to,stop").replace("\n", "\n1.5.2031,2.5.2031,", 4), []),
        ("Station,Entries,Exits\nA,60,22\nB,30,44\nC,20,33\nD,10,33\n", []),
    ],
)
def test_each_shape_gives_the_same_estimate(town, text, options):
    assert town.trips(text, *options) == pytest.approx(town.trips(COUNTS))


def test_unequal_totals_unknown_labels_and_empty_cells_are_said(town):
    text = "stop,ons,offs\nA,100,\nD,,90\nDogwod,5,10\n"
    assert "Dogwod,,15,Dogwood (D)" in town.refusal(text)
    assert town.trips(text, "--allow-dropped") == pytest.approx({"AD": 100})
    assert "100 boardings but 90 alightings (-10.0%)" in town.said
    assert "Empty cells count as 0" in town.said
    assert town.city.about["trips"] == (
        "100 read, 100 kept; boardings 105 read, 100 kept, 5 dropped (unknown label); "
        "alightings 100 read, 90 kept, 10 dropped (unknown label)"
    )


def test_counts_that_are_mostly_dashes_or_errors_or_half_missing(town):
    assert town.trips("stop,ons,offs\nA,9,-\nB,-,-\nC,-,9\n") == pytest.approx({"AC": 9})
    assert "must be of both directions" in town.said
    assert "row 2, column 'ons': '#REF!'" in town.refusal("stop,ons,offs\nA,#REF!,1\nB,#REF!,2\n")
    assert "no column of alightings" in town.refusal("stop,boardings\nA,60\nB,30\n")


def test_boardings_that_cannot_alight_go_through_the_account(town):
    text = "stop,ons,offs\nA,100,80\nB,10,30\n"
    assert "dropped, more than can alight within reach: 70 in 1 stop" in town.refusal(text)
    assert town.trips(text, "--allow-dropped") == pytest.approx({"AB": 30, "BA": 10})


def test_parts_that_no_line_joins_are_balanced_each_by_itself(town):
    town.network(lines="line,stops,capacity,cost_per_km\n1,A > B,50,2\n2,C > D,50,2\n")
    text = "stop,ons,offs\nA,100,0\nB,0,90\nC,50,0\nD,0,60\n"
    assert town.trips(text) == pytest.approx({"AB": 100, "CD": 50})
    assert "multiplied by 0.833 to 1.11" in town.said


def test_only_pairs_with_a_ride_get_trips(town):
    town.trips(COUNTS)
    city = town.city
    walk = ([0], [2], [0.1], [1.0], [True])  # from A to C
    arcs = Arcs(
        *(
            np.concatenate([x, np.array(y, x.dtype)])
            for x, y in zip(vars(city.arcs).values(), walk, strict=True)
        )
    )
    assert set(trips_of(city)) - set(
        trips_of(estimated(city, town.folder / "trips.csv", arcs)[0])
    ) == {"AC"}

    def onward(origin, destination):
        paths = fastest_paths(4, city.arcs, origin, destination)
        paths.reachable[origin > destination] = False
        return paths

    town.network(one_way="stop,ons,offs\nA,10,0\nB,10,10\nC,0,10\nD,1,0\n")
    found, account = estimated(
        city, town.folder / "one_way.csv", find_paths=onward, allow_dropped=0.1
    )
    # The fit only approaches a matrix with a zero that the seed lacks.
    assert trips_of(found) == pytest.approx({"AB": 10, "BC": 10, "AC": 0}, abs=0.01)
    assert account.basis[0].dropped["no path"].trips == 1


def test_a_sample_of_pairs_keeps_margins_and_distance(tmp_path, monkeypatch):
    city = farekern.synthetic_city()
    whole = estimated(city, tmp_path / "counts.csv")[0]
    monkeypatch.setattr(furness, "MOST_PAIRS", len(whole.pairs.km) // 4)
    thin, account = estimated(city, tmp_path / "counts.csv")
    assert len(thin.pairs.km) < len(whole.pairs.km) / 3
    assert "a sample of" in " ".join(account.notes)
    assert margins(thin) == pytest.approx(margins(city), rel=1e-4)
    km = [each.pairs.km @ each.pairs.transit for each in (thin, whole)]
    assert km[0] == pytest.approx(km[1], rel=0.01)  # sampling error


@pytest.mark.slow
def test_every_result_says_that_the_trips_are_estimated(tmp_path, capsys, monkeypatch):
    city = estimated(farekern.import_tables(TINY), tmp_path / "counts.csv")[0]
    monkeypatch.chdir(tmp_path)
    farekern.write_instance(city, "city.h5")

    def said(command):
        assert run(*command.split()) == 0
        return " ".join(capsys.readouterr().out.split())

    assert "estimated: the trips between stops" in said("info city.h5")
    said("init city.h5 -o scenario.toml")
    Path("after.csv").write_text("trips\n900\n")
    note = "estimated from boardings and alightings"
    for command in (
        "evaluate",
        "evaluate --json",
        "compare",
        "elasticities",
        "elasticities --json",
        "calibrate --elasticity -0.3 -o fitted.toml",
        "calibrate --elasticity -0.3 -o fitted.toml --json",
        "backtest --fare flat=3 --observed after.csv",
        "backtest --fare flat=3 --observed after.csv --json",
        "solve --model max-r",
    ):
        assert note in said(f"{command} scenario.toml")
    said("sweep scenario.toml --model max-r --vary subsidy=0,10 --workers 1 -o sweep.sqlite")
    said("export sweep.sqlite -o sweep.csv")
    assert Path("sweep.csv").read_text("utf-8").count(note) == 2
    said("report scenario.toml -o report.html")
    said("elasticities scenario.toml -o elasticities.csv")
    said("compare scenario.toml -o compare.csv --geojson loads.geojson")
    for name in ("report.html", "elasticities.csv", "compare.csv", "loads.geojson"):
        assert note in Path(name).read_text("utf-8")
    assert "counted transit trips" not in Path("report.html").read_text("utf-8")
    assert note in said("plot sweep.sqlite -o sweep.svg")
    assert "estimated, not counted" in Path("sweep.svg").read_text("utf-8")


def test_the_error_on_barts_margins_is_as_the_manual_says(shared, tmp_path):
    bart, page = (
        shared / "data/bart",
        (TINY.parents[1] / "docs/guides/demand.md").read_text("utf-8"),
    )
    for day in ("Weekday", "Saturday", "Sunday"):
        true = farekern.import_gtfs(
            *(bart / "gtfs_2018.zip", bart / "Ridership_201810.xlsx"),
            sheet=f"Avg {day} OD",
            rows_are="destinations",
            stop_map=bart / "stop_map.csv",
        )
        estimated(true, path := tmp_path / f"{day}.csv")
        both = true, farekern.import_gtfs(bart / "gtfs_2018.zip", path)
        km, revenue = np.transpose(
            [
                [x.pairs.transit @ x.pairs.km, x.pairs.transit @ x.pairs.attributes["fare"]]
                for x in both
            ]
        )
        counted, fitted = map(trips_of, both)
        placed = sum(min(trips, fitted.get(pair, 0)) for pair, trips in counted.items())
        errors = km[1] / km[0] - 1, revenue[1] / revenue[0] - 1, 1 - placed / sum(counted.values())
        assert "| {} | {:+.1%} | {:+.1%} | {:.0%} |".format(day, *errors) in page
