"""A synthetic feed of two agencies, and parts of its fare files. A space starts a new row."""

# Buses of agency X run A-B-C and C-D; a train of agency Y runs D-E. A hop takes ten minutes.
ROUTES = {"r1": "ABC", "r2": "CD", "r3": "DE"}
NETWORK = {
    "agency": "agency_id,agency_name X,X Y,Y",
    "stops": "stop_id,stop_name,stop_lat,stop_lon,zone_id "
    "A,A,50.0,8,1 B,B,50.1,8,2 C,C,50.2,8,2 D,D,50.3,8,3 E,E,50.4,8,3",
    "routes": "route_id,agency_id,route_type,network_id r1,X,3,bus r2,X,3,bus r3,Y,2,rail",
    "calendar_dates": "service_id,date,exception_type s,20240306,1",
    "trips": "route_id,service_id,trip_id "
    + " ".join(f"{route},s,{route}{way}" for route in ROUTES for way in (1, -1)),
    "stop_times": "trip_id,arrival_time,departure_time,stop_id,stop_sequence "
    + " ".join(
        f"{route}{way},08:{i}0:00,08:{i}0:00,{stop},{i}"
        for route, stops in ROUTES.items()
        for way in (1, -1)
        for i, stop in enumerate(stops[::way])
    ),
}
FARES = "fare_id,price,currency_type,transfers,transfer_duration,agency_id "
RULES = "fare_id,route_id,origin_id,destination_id,contains_id "
PRODUCTS = "fare_product_id,amount,currency p1,1,EUR p2,2,EUR p5,5,EUR half,0.5,EUR off,-0.25,EUR"
AREAS = "area_id,stop_id in,A in,B mid,C out,D"
LEGS = "leg_group_id,network_id,from_area_id,to_area_id,fare_product_id"
TRANSFERS = (
    "from_leg_group_id,to_leg_group_id,transfer_count,duration_limit,duration_limit_type,"
    "fare_transfer_type,fare_product_id "
)
