from functools import partial

import pytest

from farekern import InputError
from tests.helpers.fare_feeds import STOPS, import_fares

PRODUCTS = "fare_product_id,amount,currency,fare_media_id,rider_category_id "
LEGS = "leg_group_id,network_id,fare_product_id "
RANKED = "network_id,fare_product_id,rule_priority "
TRANSFERS = (
    "from_leg_group_id,to_leg_group_id,transfer_count,duration_limit,duration_limit_type,"
    "fare_transfer_type,fare_product_id "
)
CATEGORIES = "rider_category_id,rider_category_name,is_default_fare_category "
JOINS = "from_network_id,to_network_id,from_stop_id,to_stop_id "
# Station B has two platforms, and W is a short walk from it.
JUNCTION = STOPS + (
    "A,50,8,,, B,50.1,8,,,1 B1,50.1,8,,B, B2,50.1,8,,B, W,50.102,8,,, C,50.2,8,,, D,50.3,8,,, "
    "E,50.4,8,,,"
)
BRANCHES = {"r1": "bus A B1", "r2": "bus B1 C", "r3": "bus B2 D", "r4": "bus W E"}


@pytest.fixture
def priced(tmp_path):
    products = PRODUCTS + "p1,1,EUR,, p2,2,EUR,, p5,5,EUR,,"
    return partial(import_fares, tmp_path, fare_products=products)


@pytest.mark.parametrize(
    ("legs", "transfers", "expected"),
    [
        ("b,bus,p2 t,tram,p2", ",,1,,,0,", [2, 4, 4]),
        ("b,bus,p2 t,tram,p2", ",,2,,,0,", [2, 2, 4]),
        ("b,bus,p2 t,tram,p2", ",,-1,900,1,0,", [2, 4, 4]),
        ("b,bus,p2 ,tram,p5", "b,,,,,0,", [2, 7, 9]),
        ("b,bus,p2 ,tram,p5", ",b,,,,0,", [2, 7, 9]),
        ("b,bus,p2 t,tram,p5", "b,t,,,,0,", [4, 4, 6]),
        ("b,bus,p2 t,tram,p5", "b,b,1,,,0, b,,,,,0,p1", [2, 3, 5]),
        ("b,bus,p2 t,tram,p2", "b,b,1,900,1,0, b,t,,900,1,0, t,b,,900,1,0,", [2, 2, 2]),
        ("b,bus,p2 t,tram,p5", "b,t,,,,2,p5 t,b,,,,2,p1", [4, 7, 8]),
    ],
    ids=[
        *("count over groups", "count of two", "time over groups", "to no group", "from no group"),
        *("one direction", "all other groups", "each rule has its clock", "through products"),
    ],
)
def test_transfers(priced, legs, transfers, expected):
    files = {"fare_leg_rules": LEGS + legs, "fare_transfer_rules": TRANSFERS + transfers}
    assert priced("AC AD AE", **files)[0] == expected


@pytest.mark.parametrize(
    ("products", "expected"),
    [
        ("p,2,EUR,cash, p,2.5,EUR,card, q,5,EUR,, x,0,EUR,card,", [2, 2.5, 7.5]),
        ("p,2,EUR,, q,5,EUR,, x,0,EUR,card,", [2, 2, 7]),
        ("p,2,EUR,cash, q,5,EUR,cash, x,0,EUR,card,", [2, 4, 9]),
        ("p,2,EUR,cash, p,3,EUR,card, q,5,EUR,cash, q,3,EUR,card, x,0,EUR,,", [2, 2, 6]),
        ("p,2,EUR,card, q,5,EUR,cash, x,0,EUR,card,", [2, 2, 7]),
    ],
    ids=["card's transfer", "unknown medium", "cash alone", "one medium", "no medium for all"],
)
def test_a_journey_is_paid_with_one_medium_if_it_can_be(priced, products, expected):
    found, about = priced(
        "AB AC AD",
        fare_products=PRODUCTS + products,
        fare_leg_rules=LEGS + "b,bus,p t,tram,q",
        fare_transfer_rules=TRANSFERS + "b,b,-1,,,0,x",
    )
    assert found == expected
    assert "fare_fallback" not in about


@pytest.mark.parametrize(
    ("join", "expected"),
    [
        ("bus,bus,,", [2, 2, 4]),
        (",,B,B", [2, 2, 4]),
        ("tram,tram,,", [4, 4, 4]),
        ("bus,bus,B,B", [2, 2, 4]),
        ("bus,bus,B1,B2", [4, 2, 4]),
        ("bus,bus,B,W", [4, 4, 2]),
        ("bus,bus,W,B", [4, 4, 4]),
    ],
)
def test_legs_join_within_a_station_or_at_the_named_stops(priced, join, expected):
    files = {"fare_leg_rules": LEGS + ",bus,p2", "fare_leg_join_rules": JOINS + join}
    assert priced("AC AD AE", stops=JUNCTION, routes=BRANCHES, **files)[0] == expected


def test_a_platform_has_its_stations_area_unless_it_has_its_own(priced):
    files = {
        "stop_areas": "area_id,stop_id hall,B gate,B2",
        "fare_leg_rules": "from_area_id,fare_product_id hall,p1 gate,p5",
    }
    assert priced("BC BD", stops=JUNCTION, routes=BRANCHES, **files)[0] == [1, 5]


def test_an_area_that_no_rule_names_does_not_undo_one_that_is_named(priced):
    files = {
        "stop_areas": "area_id,stop_id airport,A town,A town,B",
        "fare_leg_rules": "from_area_id,fare_product_id airport,p5 ,p1",
    }
    assert priced("AB BC", **files)[0] == [5, 1]


@pytest.mark.parametrize(
    ("legs", "expected"),
    [
        ("bus,regular,0 bus,reduced_hop,1", 1),
        ("bus,regular,0 bus,reduced_hop,0", 3),
        ("bus,reduced_hop,", 1),
        ("bus,regular, bus,day_pass,", 3),
        ("bus,regular,0 bus,monthly,0", 3),
        ("bus,day_pass,", 4),
    ],
)
def test_names_decide_only_what_the_rules_leave_open(priced, legs, expected):
    products = PRODUCTS + "regular,3,EUR,, reduced_hop,1,EUR,, day_pass,4,EUR,, monthly,0,EUR,,"
    found, about = priced("AB", fare_products=products, fare_leg_rules=RANKED + legs)
    assert found == [expected]
    assert ("named like a pass or a concession" in about["notes"]) == (expected != 3)


@pytest.mark.parametrize(
    ("categories", "products", "expected"),
    [
        ("a,Adult,1 z,Passengers,0", "p,2,EUR,,a q,7,EUR,,z", [2, 7]),
        ("a,Adult,1 z,Members,0", "p,2,EUR,,a p,1,EUR,,z q,7,EUR,, r,1,EUR,,z", [2, 7]),
        ("a,大人,0 k,小児,0", "p,2,EUR,,a p,1,EUR,,k q,7,EUR,,a r,3,EUR,,k", [2, 7]),
        ("a,A,0 b,B,0", "p,1,EUR,,a p,2,EUR,,b q,7,EUR,,b r,3,EUR,,a", [2, 7]),
        ("a,Adult,1 k,Child,0", "p,2,EUR,,a q,1,EUR,,k", [2, 2]),
    ],
    ids=["only category", "default", "by name", "dearest", "a child's is no fare"],
)
def test_rider_categories(priced, categories, products, expected):
    found, _ = priced(
        "AB CD",
        rider_categories=CATEGORIES + categories,
        fare_products=PRODUCTS + products,
        fare_leg_rules=RANKED + "bus,p,0 tram,q,0" + " tram,r,1" * (" r," in products),
    )
    assert found == expected


def test_a_chosen_product_brings_its_categorys_transfers(priced):
    files = {
        "rider_categories": CATEGORIES + "a,Adult,1 m,Members,0",
        "fare_products": PRODUCTS + "p,3,EUR,,a q,1,EUR,,m x,1,EUR,,a y,0.25,EUR,,m",
        "fare_leg_rules": LEGS + "b,bus,p b,bus,q",
        "fare_transfer_rules": TRANSFERS + "b,b,-1,,,0,x b,b,-1,,,0,y",
    }
    assert priced("AB AC", **files)[0] == [3, 4]
    assert priced("AB AC", fare_ids=["q"], **files)[0] == [1, 1.25]


@pytest.mark.parametrize(
    ("legs", "expected"),
    [
        ("peak,,p5 ,,p2", 5),
        (",peak,p5 ,,p2", 5),
        ("night,,p1 ,,p2", 2),
        ("peak,night,p1 peak,,p5", 5),
        ("early,,p1 ,,p2", 2),
        ("holiday,,p1 ,,p2", 2),
        ("overnight,,p1 ,,p2", 1),
        ("night,,p5 early,,p1", 5),
    ],
)
def test_timeframes(priced, legs, expected):
    found, _ = priced(
        "AB",
        calendar="service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,"
        "end_date w,1,1,1,1,1,0,0,2024-01-01,2024-12-31 h,1,1,1,1,1,0,0,20240101,20241231",
        calendar_dates="service_id,date,exception_type s,20240306,1 h,20240306,2",
        timeframes="timeframe_group_id,start_time,end_time,service_id peak,8:00:00,9:00:00,w "
        "early,5:00:00,8:00:00,w night,22:00:00,,w overnight,22:00:00,9:00:00,w holiday,,,h",
        fare_leg_rules="from_timeframe_group_id,to_timeframe_group_id,fare_product_id " + legs,
    )
    assert found == [expected]


@pytest.mark.parametrize(
    ("files", "outcome"),
    [
        ({"fare_transfer_rules": TRANSFERS + "b,b,-1,,,7,"}, "each leg pays its own fare"),
        ({"fare_transfer_rules": TRANSFERS + "b,b,-1,soon,1,0,"}, "each leg pays its own fare"),
        ({"fare_leg_rules": RANKED + "bus,p2,high"}, "priority 0"),
        ({"timeframes": "timeframe_group_id,start_time,service_id t,noon,s"}, "this timeframe"),
        ({"fare_products": PRODUCTS + "p2,2,EUR,, other,,EUR,,"}, "the fare is left out"),
    ],
)
def test_a_faulty_row_is_refused_only_if_strict(priced, files, outcome):
    files = {"fare_leg_rules": LEGS + "b,bus,p2"} | files
    found, about = priced("AC", **files)
    assert found == [4]
    assert outcome in about["notes"]
    with pytest.raises(InputError, match=r"\.txt, row \d, column"):
        priced("AC", strict=True, **files)


@pytest.mark.parametrize("faulty", ["tram,?,EUR,,", ""])
def test_a_rule_without_a_price_does_not_hand_its_legs_to_a_lower_one(priced, faulty):
    _, about = priced(
        "AB CD",
        fare_products=PRODUCTS + "p1,1,EUR,, " + faulty,
        fare_leg_rules=RANKED + ",p1,0 tram,tram,1",
    )
    assert about["fare_fallback_pairs"] == "1"
