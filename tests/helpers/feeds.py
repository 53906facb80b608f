"""Small synthetic feeds. Stops lie 0.01 degrees apart, due north, in the order of the alphabet."""

import string

import farekern

HOP_KM = 1.11195
FARES = "fare_id,price,currency_type,transfers,transfer_duration "
TRANSFERS = (
    "from_stop_id,to_stop_id,transfer_type,min_transfer_time,"
    "from_route_id,to_route_id,from_trip_id,to_trip_id "
)
PAY_EACH_RIDE = FARES + "f,2,EUR,0,"


def clock(minutes):
    return f"{minutes // 60}:{minutes % 60:02}:00"


def feed_files(routes, **others):
    """`routes` maps a route to its calls, as "A B+5 C+12", and the minutes at which trips start.

    "B+5<" lets nobody on and "B+5>" nobody off. Route "R/x" is another pattern of route R. Trips
    are named R0, R1, ... In `others`, a space separates rows. A stop "b" lies 100 m from "B".
    """
    trips, times = "route_id,service_id,trip_id", ""
    for name, (calls, starts) in routes.items():
        for number, start in enumerate(starts):
            trips += f" {name.partition('/')[0]},day,{name}{number}"
            for at, call in enumerate(calls.split()):
                stop, _, minutes = call.rstrip("<>").partition("+")
                time = clock(start + int(minutes or 0))
                bans = f"{int('<' in call)},{int('>' in call)}"
                times += f" {name}{number},{time},{time},{stop},{at},{bans}"
    stops = "".join(
        f" {stop},Stop_{stop}{shift},{50 + at / 100 + shift},8,{at}"
        for letters, shift in ((string.ascii_uppercase, 0), (string.ascii_lowercase, 0.0009))
        for at, stop in enumerate(letters)
    )
    listed = dict.fromkeys(name.partition("/")[0] for name in routes)
    return {
        "stops": "stop_id,stop_name,stop_lat,stop_lon,zone_id" + stops,
        "routes": "route_id,route_type" + "".join(f" {route},3" for route in listed),
        "calendar_dates": "service_id,date,exception_type day,20240306,1",
        "trips": trips,
        "stop_times": "trip_id,arrival_time,departure_time,stop_id,stop_sequence,"
        "pickup_type,drop_off_type" + times,
    } | others


def every(minutes, first=360):
    return range(first, first + 16 * 60, minutes)


def import_feed(folder, files, trips, **options):
    """Import a feed with ten trips for each of the pairs in `trips`, such as "AB AC"."""
    for name, text in files.items():
        (folder / f"{name}.txt").write_text(text.replace(" ", "\n") + "\n", "utf-8")
    rows = "".join(f"{a},{b},10\n" for a, b in trips.split())
    (folder / "od.csv").write_text("origin,destination,trips\n" + rows)
    return farekern.import_gtfs(folder, folder / "od.csv", **options)


def by_pair(city, name):
    pairs, stop = city.pairs, city.stops.id
    values = pairs.attributes[name] if name in pairs.attributes else getattr(pairs, name)
    ends = zip(stop[pairs.origin], stop[pairs.destination], values.tolist(), strict=True)
    return {a + b: value for a, b, value in ends}


def paths(city):
    """Return each pair's path as its stops, with a dash for a walk."""
    pairs, arcs, stop = city.pairs, city.arcs, city.stops.id
    found = {}
    for at, (a, b) in enumerate(zip(stop[pairs.origin], stop[pairs.destination], strict=True)):
        own = pairs.arcs[pairs.start[at] : pairs.start[at + 1]]
        assert [a, *stop[arcs.head[own]]] == [*stop[arcs.tail[own]], b]
        found[a + b] = a + "".join("-" * int(arcs.walk[x]) + stop[arcs.head[x]] for x in own)
    return found
