"""A synthetic feed of one route. Stops A to E lie 0.01 degrees apart, due north."""

STOPS = "stop_id,stop_name,stop_lat,stop_lon,zone_id,parent_station,location_type\n" + "".join(
    f"{stop},Stop {stop},50.0{at},8,1,,\n" for at, stop in enumerate("ABCDE")
)
WEEK = "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
TIMES = "trip_id,arrival_time,departure_time,stop_id,stop_sequence,shape_dist_traveled\n"
THERE_AND_BACK = ("A@8:00 B@8:02 C@8:06", "C@9:00 B@9:04 A@9:06")
DATES = "service_id,date,exception_type\n"


def files(*runs, **others):
    """A run is one trip, as calls of the form stop@time or stop@time@distance."""
    runs = runs or THERE_AND_BACK
    times = TIMES
    for trip, run in enumerate(runs):
        for at, call in enumerate(run.split()):
            stop, time, distance = [*call.split("@"), "", ""][:3]
            time = time and f"{time}:00"
            times += f"t{trip},{time},{time},{stop},{5 * at},{distance}\n"
    trips = "".join(f"t{trip},R,W,\n" for trip in range(len(runs)))
    return {
        "stops": STOPS,
        "routes": "route_id,route_short_name,route_type\nR,7,3\n",
        "calendar": WEEK + "W,1,1,1,1,1,0,0,20240304,20240628\n",
        "trips": "trip_id,route_id,service_id,shape_id\n" + trips,
        "stop_times": times,
    } | others
