import pytest

from farekern import InputError
from tests.helpers.fare_feeds import FARES, RULES, STOPS, import_fares


def flat(fares):
    """Turn "a:2 b:1" into fares on the same terms."""
    return FARES + " ".join(f"{fare.replace(':', ',')},EUR,0," for fare in fares.split())


@pytest.mark.parametrize(
    "fares",
    [
        "adult:2.5 senior:1.25 child:0",
        "SeniorFare:1.25 base:2.5 DayPass:3",
        "小児:1.25 大人:2.5 一日乗車券:6",
        "ermäßigt:1.8 Einzelfahrt:2.5 Monatskarte:60 Fahrrad:2",
        "adulto_mayor:1 adulto:2.5",
        "young_adult:2 adult:2.5 student_standard:1",
        "adult_and_youth:2.5 child:1",
        "adult_first:5 adult_second:2.5 child_first:2",
        "x:1 regular:2.5 y:4",
        "1:1.25 2:2.5 3:0",
        "1:2.5 2:0.5",
        "2:0.5 1:2.5",
        "day:2.5 night:4",
        "local:2.5 express:4 first_class:6",
        "1zone:2.5 2zones:3.5",
        "1:2.5 2:5 3:30 4:1.25 5:60",
    ],
)
def test_of_several_fares_the_adults_is_taken_and_the_others_are_named(tmp_path, fares):
    found, about = import_fares(tmp_path, "AB AC", fare_attributes=flat(fares))
    assert found == [2.5, 5]
    passed_over = about["notes"].partition("Passed over:")[2]
    for name, price in (fare.split(":") for fare in fares.split()):
        assert (f"{name} ({price})" in passed_over) == (price != "2.5")


@pytest.mark.parametrize(
    ("fares", "rules", "expected"),
    [
        ("adult,2,EUR,0, senior,1,EUR,,", "", [2, 4, 6]),
        ("1,2,EUR,0, 2,1,EUR,,", "", [2, 4, 6]),
        ("1,2,EUR,,7200 2,0,EUR,0,", "", [2, 2, 2]),
        ("single,2,EUR,0, day_pass,5,EUR,,", "", [2, 4, 6]),
        ("1,2,EUR,0, 2,5,EUR,,86400", "", [2, 4, 6]),
        ("1,2,EUR,0, 2,3,EUR,,5400", "", [2, 3, 3]),
        ("adult,3,EUR,,5400 basic,2,EUR,0,", "", [2, 3, 3]),
        ("adult,3,EUR,0, hop,1,EUR,0,", "adult,,,, hop,,1,2,", [1, 4, 7]),
        ("adult,2,EUR,0, child,1,EUR,,", "child,,1,2, child,,1,3,", [2, 4, 6]),
        ("base,2,EUR,0, student,1,EUR,0,", "base,r1,,, base,r2,,, student,r3,,,", [2, 4, 5]),
        (
            "a,2,EUR,, b,4,EUR,,",
            "a,r1,,, a,r2,,, b,r1,,, b,r2,,, b,r3,,,",
            [2, 2, 4],
        ),
        ("a,2,EUR,0, b,5,EUR,0,", "a,,1,2, a,,2,2, a,,2,3, b,r3,2,3,", [2, 4, 9]),
        ("a,2,EUR,0, b,5,EUR,0,", "a,,1,2, b,,1,2, b,,2,2, a,,2,3,", [2, 2 + 5, 2 + 5 + 2]),
    ],
    ids=[
        *("concession with transfers", "nameless concession", "nameless free fare", "day pass"),
        *("nameless day pass", "transfers cost more", "adult beside basic", "short hop"),
        *("only the concession has rules", "only a concession fits", "wider ticket"),
        *("dearer exception", "loop listed twice"),
    ],
)
def test_fares_that_differ_in_terms_or_rules(tmp_path, fares, rules, expected):
    files = {"fare_attributes": FARES + fares, "fare_rules": RULES + rules}
    found, about = import_fares(tmp_path, "AB AC AD", **files)
    assert found == expected
    assert "fare_fallback" not in about
    assert ("named like a pass or a concession" in about["notes"]) == ("student" in fares)


@pytest.mark.parametrize(("doubled", "expected"), [("", 1), (" e,,2,2, f,,2,3,", 2)])
def test_a_table_of_fares_has_concessions_only_if_most_entries_are_doubled(
    tmp_path, doubled, expected
):
    files = {
        "fare_attributes": flat("a:2 b:1 c:3 d:4" + " e:1.5 f:2" * bool(doubled)),
        "fare_rules": RULES + "a,,1,2, b,,1,2, c,,2,2, d,,2,3," + doubled,
    }
    assert import_fares(tmp_path, "AB", **files)[0] == [expected]


@pytest.mark.parametrize(
    ("fares", "rules"),
    [
        ("adult_near:2 adult_far:4 rf:1", "adult_near,,1,2, adult_far,,1,3, rf,,1,2, rf,,1,3,"),
        ("F1:1 F2:2 F4:4", "F1,,1,2, F2,,1,2, F2,,1,3, F4,,1,3,"),
    ],
    ids=["by name", "ids shared by price"],
)
def test_the_adults_fare_is_taken_where_fares_share_only_some_rules(tmp_path, fares, rules):
    files = {"fare_attributes": flat(fares), "fare_rules": RULES + rules}
    found, about = import_fares(tmp_path, "AB AD", routes={"r1": "bus A B D"}, **files)
    assert found == [2, 4]
    assert "(1)" in about["notes"].partition("Passed over:")[2]


def test_a_point_groups_thousands_in_a_currency_without_decimals(tmp_path):
    assert import_fares(tmp_path, "AB", fare_attributes=FARES + "f,3.500,IDR,,")[0] == [3500]


def test_a_price_with_an_unquoted_decimal_comma_is_not_lost_to_the_childs(tmp_path):
    fares = FARES + "adult,2,50,EUR,0,0 child,1,EUR,0,0"
    assert import_fares(tmp_path, "AB", fare_attributes=fares)[0] == [2.5]


def test_a_ticket_that_nobody_buys_is_not_noted_as_taken(tmp_path):
    _, about = import_fares(tmp_path, "AC", fare_attributes=FARES + "a,2,EUR,0, m,60,EUR,,")
    assert "Taken: a (2). Passed over: m (60)." in about["notes"]


def test_a_chosen_fare_counts_where_it_fits(tmp_path):
    files = {
        "fare_attributes": flat("adult:2 senior:1 tram:4 night:9"),
        "fare_rules": RULES + "adult,r1,,, senior,r1,,, tram,r3,,, night,r4,,,",
    }
    found, about = import_fares(tmp_path, "AB CD", fare_ids=["senior", "night"], **files)
    assert found == [1, 4]
    assert "--fare-id has no effect for night" in about["notes"]
    with pytest.raises(InputError, match=r"'senor'\. Did you mean 'senior'"):
        import_fares(tmp_path, "AB", fare_ids=["senor"], **files)


def test_a_chosen_fare_of_v1_comes_before_v2(tmp_path):
    files = {
        "fare_attributes": flat("cash:3"),
        "fare_products": "fare_product_id,amount,currency card,2,EUR",
        "fare_leg_rules": "network_id,fare_product_id bus,card",
    }
    assert import_fares(tmp_path, "AB", **files)[0] == [2]
    assert import_fares(tmp_path, "AB", fare_ids=["cash"], **files)[0] == [3]


def test_a_zone_counts_although_the_trip_only_passes_it(tmp_path):
    files = {
        "routes": {"r1": "bus A (B) D"},
        "fare_attributes": flat("two:3 three:5"),
        "fare_rules": "fare_id,contains_id two,1 two,3 three,1 three,2 three,3",
    }
    assert import_fares(tmp_path, "AD", **files)[0] == [5]


def test_each_route_of_a_ticket_may_list_its_own_zones(tmp_path):
    files = {
        "fare_attributes": FARES + "f,3,EUR,,",
        "fare_rules": RULES + "f,r1,,,1 f,r1,,,2 f,r2,,,2",
    }
    assert import_fares(tmp_path, "AC", **files)[0] == [3]


def test_a_ride_is_priced_from_its_own_platform(tmp_path):
    files = {
        "stops": STOPS + "A,50,8,9,,1 A1,50,8,1,A, A2,50,8,2,A, B,50.1,8,2,, C,50.2,8,2,,",
        "routes": {"r1": "bus A1 B", "r2": "bus A2 C"},
        "fare_attributes": flat("near:1 far:3 wrong:0.5"),
        "fare_rules": RULES + "near,,2,2, far,,1,2, wrong,,9,2,",
    }
    assert import_fares(tmp_path, "AB AC", **files)[0] == [3, 1]


@pytest.mark.parametrize(
    ("fares", "expected", "outcome"),
    [
        ("f,€2.50,EUR,,", [2.5, 2.5], "without its currency sign"),
        ('f,"1,500円",JPY,,', [1500, 1500], "thousands separator"),
        ("f,2,EUR,-1,", [2, 2], "no limit"),
        ("f,2,EUR,yes,", [2, 4], "allows no transfer"),
        ("f,2,EUR,,1h", [2, 4], "allows no transfer"),
        ("f,2,EUR,, f,3,EUR,,", [3, 3], "the dearest"),
        ("g,n/a,EUR,, f,2,EUR,,", [2, 2], "left out"),
        ("adult,n/a,EUR,, child,1,EUR,,", None, "left out"),
    ],
)
def test_a_faulty_fare_is_refused_only_if_strict(tmp_path, fares, expected, outcome):
    found, about = import_fares(tmp_path, "AB AC", fare_attributes=FARES + fares)
    assert found == expected
    assert outcome in about["notes"]
    with pytest.raises(InputError, match=r"fare_attributes.txt, row \d, column"):
        import_fares(tmp_path, "AB", strict=True, fare_attributes=FARES + fares)


@pytest.mark.parametrize(
    "fare", ["f,2.5,EUR,,3.600", 'f,2.5,EUR,,"3,600"', "f,\uff12\uff0e\uff15,eur.,,3600"]
)
def test_numbers_as_spreadsheets_save_them(tmp_path, fare):
    found, about = import_fares(tmp_path, "AD", strict=True, fare_attributes=FARES + fare)
    assert (found, about["currency"]) == ([2.5], "EUR")


def test_the_rides_of_an_unreadable_fare_do_not_get_the_default_fare_unsaid(tmp_path):
    files = {"fare_attributes": flat("base:2 airport:?"), "fare_rules": RULES + "airport,r3,,,"}
    _, about = import_fares(tmp_path, "AB CD", **files)
    assert about["fare_fallback_pairs"] == "1"
    assert "such as C to D" in about["notes"]


def test_a_fare_file_without_its_prices_leaves_the_network(tmp_path):
    found, about = import_fares(tmp_path, "AB", fare_attributes="fare_id,currency_type f,EUR")
    assert found is None
    assert "all fares v1 are left out" in about["notes"]


@pytest.mark.parametrize(
    ("rules", "fare"),
    [("near,,2,3, far,,1,3,", 5), ("near,,2,3, far,,1,,", 2), ("near,,2,3, far,r1,1,3,", 2)],
)
def test_a_path_that_begins_on_foot_pays_from_its_own_station_if_a_rule_says(tmp_path, rules, fare):
    stops = STOPS + "A,50.0,8,1,, B,50.1,8,1,, C,50.101,8,2,, D,50.3,8,3,,"
    files = {"fare_attributes": FARES + "near,2,EUR,, far,5,EUR,,", "fare_rules": RULES + rules}
    routes = {"r1": "bus A B", "r2": "bus C D"}
    assert import_fares(tmp_path, "BD", routes=routes, stops=stops, **files)[0] == [fare]
