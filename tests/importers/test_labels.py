"""Stop codes, unknown labels and encodings."""

import pytest

import farekern
from farekern.importers.demand.files import DemandFiles
from farekern.importers.demand.join import join_demand
from tests.helpers.trip_tables import Importer, trips_of

# The code of B is the id of C.
CODES = {"51": {0}, "C": {1}, "053": {2}, "54": {3}, "60": {0, 3}}


@pytest.fixture
def town(tmp_path, capsys):
    return Importer(tmp_path, capsys)


def joined(town, od, **texts):
    town.trips("o,d,trips\nA,B,1\n")
    town.network(counts=f"o,d,trips\n{od}", **texts)
    paths = {name: town.folder / f"{name}.csv" for name in texts}
    files = DemandFiles(town.folder / "counts.csv", **paths)
    return join_demand(town.city.stops, town.city.arcs, town.city.lines, files, codes=CODES)


@pytest.mark.parametrize(
    ("od", "trips", "note"),
    [
        ("51,53,1\n51,54,2", {"AC": 1, "AD": 2}, "matched by stop_code: 3"),
        ("51,C,1\n51,54,2", {"AB": 1, "AD": 2}, "The other labels are codes"),
        ("A,C,1\nA,D,2", {"AC": 1, "AD": 2}, "The other labels are no codes"),
        ("C,C,1", {"CC": 1}, "Nothing shows which is meant"),
    ],
)
def test_the_file_decides_between_an_id_and_a_code(town, od, trips, note):
    city, account = joined(town, od)
    assert trips_of(city) == trips
    assert note in " ".join(account.notes)


@pytest.mark.parametrize(("od", "stops"), [("A,C,1\nA,54,2", "B, C"), ("51,60,1", "A, D")])
def test_a_code_that_may_be_two_stops_is_unknown(town, od, stops):
    with pytest.raises(farekern.InputError, match=f"ambiguous: stops {stops}"):
        joined(town, od)


def test_a_skim_by_ids_fits_trips_by_codes(town):
    city, _ = joined(town, "51,C,1", minutes="o,d,minutes\nA,B,5\nA,C,9\n")
    assert (trips_of(city), city.pairs.minutes.tolist()) == ({"AB": 1}, [5])


def test_a_label_that_looks_like_a_formula_stays_text_in_the_offered_map(town):
    od = "o,d,trips\nA,B,1\n=1+1,B,50\n"
    assert " '=1+1,,50," in town.refusal(od)
    (town.folder / "map.csv").write_text("label,stop\n'=1+1,C\n")
    assert town.trips(od, "--stop-map", town.folder / "map.csv") == {"AB": 1, "CB": 50}


def test_unknown_labels_come_as_a_stop_map_that_may_be_half_filled(town):
    od = 'o,d,trips\nA,B,1\nBirch Stn,A,500\n"Cedar, north",A,400\nDogwod,A,300\nQ,A,2\n77,A,1\n'
    assert "accept the loss" not in town.refusal(od)
    offer = town.printed[town.printed.index("label,stop") :]
    assert offer.splitlines()[1:] == [
        "Birch Stn,,500,Birch (B)",
        '"Cedar, north",,400,Cedar (C)',
        "Dogwod,,300,Dogwood (D)",
        "Q,,2,",
        "77,,1,",
    ]
    town.network(map=offer.replace(",,500", ",B,500").replace(",,400", ",Cedar,400"))
    options = ["--stop-map", town.folder / "map.csv"]
    assert "accept the loss with --allow-dropped 0.26" in town.refusal(od, *options)
    assert town.trips(od, *options, "--allow-dropped") == {"AB": 1, "BA": 500, "CA": 400}
    assert "Dogwod,,300,Dogwood (D)" in town.said
    assert not list(town.folder.glob("*stop-map*"))


def test_many_unknown_labels_are_written_beside_the_output_over_nothing(town):
    od = "o,d,trips\n" + "".join(f"Birch {n},A,{n}\n" for n in range(1, 301))
    (town.folder / "city-stop-map.csv").write_text("mine")
    for _ in range(2):
        assert "city-stop-map-2.csv" in town.refusal(od)
    assert (town.folder / "city-stop-map.csv").read_text() == "mine"
    path = town.folder / "city-stop-map-2.csv"
    path.write_bytes(path.read_bytes().replace(b",,", b",B,"))
    assert town.trips(od, "--stop-map", path) == {"BA": 45_150}


@pytest.mark.parametrize(
    ("encoding", "first", "second"),
    [("cp932", "札幌駅", "大通"), ("cp1251", "Вокзал", "Площадь"), ("cp1250", "Plzeň", "Křimice")],
)
def test_the_encoding_under_which_labels_match_is_suggested(town, encoding, first, second):
    town.network(stops=f"stop,name\nA,{first}\nB,{second}\nC,\nD,\n")
    od = f"o,d,trips\n{first},{second},5\n".encode(encoding)
    assert f"Add --encoding {encoding}." in town.refusal(od)
    assert town.trips(od, "--encoding", encoding) == {"AB": 5}


def test_garbled_text_that_matches_nothing_is_still_pointed_out(town):
    assert "look garbled" in town.refusal("o,d,trips\nВокзал,A,5\n".encode("cp1251"))
    assert "look garbled" in town.refusal("Откуда,Куда,n\nA,B,5\n".encode("cp1251"))
    assert "look garbled" not in town.refusal("o,d,trips\nMühlstraße,A,5\n".encode("cp1252"))
