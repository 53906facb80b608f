"""Synthetic feeds for the tests of fares. In a file's text, a space starts a new row."""

import farekern

# Stations are 11 km apart, and a hop takes ten minutes. The trips connect without waiting.
STOPS = "stop_id,stop_lat,stop_lon,zone_id,parent_station,location_type "
TOWN = STOPS + "A,50.0,8,1,, B,50.1,8,2,, C,50.2,8,2,, D,50.3,8,3,, E,50.4,8,3,,"
ROUTES = {"r1": "bus A B", "r2": "bus B C", "r3": "tram C D", "r4": "bus D E"}
FARES = "fare_id,price,currency_type,transfers,transfer_duration "
RULES = "fare_id,route_id,origin_id,destination_id,contains_id "


def write_feed(folder, routes=ROUTES, **files):
    """`routes` gives each route's network and stops; a stop in brackets is passed."""
    folder.mkdir(exist_ok=True)
    calls, minute = [], 480
    for route, text in routes.items():
        for position, stop in enumerate(text.split()[1:]):
            minute += 10 * (position > 0)
            time, ban = f"{minute // 60}:{minute % 60:02}:00", int("(" in stop)
            calls.append(f"{route},{time},{time},{stop.strip('()')},{position},{ban},{ban}")
    tables = {
        "agency": "agency_id,agency_name X,X",
        "stops": TOWN,
        "routes": "route_id,agency_id,route_type,network_id "
        + " ".join(f"{route},X,3,{text.split()[0]}" for route, text in routes.items()),
        "calendar_dates": "service_id,date,exception_type s,20240306,1",
        "trips": "route_id,service_id,trip_id " + " ".join(f"{r},s,{r}" for r in routes),
        "stop_times": "trip_id,arrival_time,departure_time,stop_id,stop_sequence,pickup_type,"
        "drop_off_type " + " ".join(calls),
    }
    for name, text in (tables | files).items():
        (folder / f"{name}.txt").write_text(text.replace(" ", "\n") + "\n", "utf-8")
    return folder


def import_fares(folder, trips, *, fare_ids=(), strict=False, **files):
    """Import trips such as "AB AC", and return their fares and the instance's `about`."""
    ends = [tuple(trip) for trip in trips.split()]
    od = folder / "od.csv"
    od.write_text("origin,destination,trips\n" + "".join(f"{a},{b},1\n" for a, b in ends))
    feed = write_feed(folder / "feed", **files)
    instance = farekern.import_gtfs(feed, od, fare_ids=fare_ids, strict=strict)
    pairs, stop = instance.pairs, instance.stops.id
    if "fare" not in pairs.attributes:
        return None, instance.about
    found = zip(stop[pairs.origin], stop[pairs.destination], strict=True)
    fare = dict(zip(found, pairs.attributes["fare"].tolist(), strict=True))
    return [fare[pair] for pair in ends], instance.about
