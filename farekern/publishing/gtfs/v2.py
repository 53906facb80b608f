"""The files of Fares v2.

There is a product for each distinct price. If all prices are the same, there is one leg rule and a
free transfer. If each change adds the same amount, the transfer has that price. Otherwise there are
areas with a leg rule from each to each, all routes are one network, and join rules make a journey
one leg. Areas bear the names of the zones that the prices go by.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import numpy as np

from farekern.importers.examples import examples
from farekern.importers.gtfs.fares.files import rows
from farekern.importers.gtfs.source import Source
from farekern.publishing.gtfs.areas import Areas
from farekern.publishing.gtfs.fares import Fares, name_pairs
from farekern.publishing.gtfs.files import NewFiles
from farekern.publishing.gtfs.money import UNKNOWN
from farekern.publishing.gtfs.stops import FeedStops
from farekern.publishing.gtfs.tickets import ADULT

_NETWORK, _GROUP = "all_routes", "ride"


def add_v2(files: NewFiles, fares: Fares, stops: FeedStops, notes: list[str]) -> None:
    _add_products(files, fares)
    if fares.areas is None:
        _add_flat(files, fares)
        return
    network = _add_network(files, notes)
    names = _area_names(files.old, fares, fares.areas)
    ids = [f"area_{number + 1}" for number in range(len(names))]
    files.add("areas.txt", "area_id,area_name", zip(ids, names, strict=True))
    members = sorted((area, stop) for stop, area in stops.members(fares.areas, notes).items())
    files.add("stop_areas.txt", "area_id,stop_id", ((ids[area], stop) for area, stop in members))
    products = [fares.product_id(at) for at in range(len(fares.products))]
    files.add(
        "fare_leg_rules.txt",
        "network_id,from_area_id,to_area_id,fare_product_id",
        (
            (network, origin, destination, products[own])
            for origin, row in zip(ids, fares.areas.products, strict=True)
            for destination, own in zip(ids, row.tolist(), strict=True)
            if own != UNKNOWN
        ),
    )
    # A rule without stops joins rides within one station. Any other change needs its own.
    changes = sorted(
        (one, other)
        for start, end in _changes(fares, fares.areas, notes)
        for one, other in product(stops.ids_of_station[start], stops.ids_of_station[end])
        if one != other
    )
    files.add(
        "fare_leg_join_rules.txt",
        "from_network_id,to_network_id,from_stop_id,to_stop_id",
        ((network, network, *ends) for ends in [("", ""), *changes]),
    )


def _add_products(files: NewFiles, fares: Fares) -> None:
    several = len(fares.tickets) > 1
    if several:
        files.add(
            "rider_categories.txt",
            "rider_category_id,rider_category_name,is_default_fare_category",
            ((own, _for_riders(own), int(own == ADULT)) for own in fares.tickets),
        )

    def prices() -> Iterator[Sequence[str]]:
        for at, own in enumerate(fares.products):
            for (category, ticket), units in zip(fares.tickets.items(), own, strict=True):
                if units != UNKNOWN:
                    name = "Transfer" if at and at == fares.change else _for_riders(ticket)
                    price = fares.currency.text(units), fares.currency.code
                    yield fares.product_id(at), name, *price, *[category] * several

    header = "fare_product_id,fare_product_name,amount,currency" + ",rider_category_id" * several
    files.add("fare_products.txt", header, prices())


def _for_riders(name: str) -> str:
    return (name[:1].upper() + name[1:]).replace("_", " ")


def _add_flat(files: NewFiles, fares: Fares) -> None:
    # With the column rule_priority, the rule also matches routes and stops in no network or area.
    header = "leg_group_id,fare_product_id,rule_priority"
    files.add("fare_leg_rules.txt", header, [(_GROUP, fares.product_id(0), 0)])
    if fares.change != 0:
        change = "" if fares.change is None else fares.product_id(fares.change)
        files.add(
            "fare_transfer_rules.txt",
            "from_leg_group_id,to_leg_group_id,transfer_count,fare_transfer_type,fare_product_id",
            [(_GROUP, _GROUP, -1, 0, change)],
        )


def _add_network(files: NewFiles, notes: list[str]) -> str:
    """Put all routes in one network, since GTFS joins rides into a journey only within one."""
    routes = list(rows(files.old, "routes.txt", ("route_id",)))
    if not any("network_id" in route.cells for route in routes):
        files.add("networks.txt", "network_id,network_name", [(_NETWORK, "All routes")])
        ids = sorted({route["route_id"] for route in routes} - {""})
        files.add("route_networks.txt", "network_id,route_id", ((_NETWORK, own) for own in ids))
        return _NETWORK
    # That column forbids those two files, even if it is empty.
    networks = {route["network_id"] for route in routes}
    if len(networks) == 1 and (network := networks.pop()):
        return network
    files.edit("routes.txt", "network_id", lambda _: _NETWORK)
    notes.append(
        f"routes.txt is changed: its network_id, a field of the fares, is now {_NETWORK} for every "
        "route. Otherwise a journey with a change would cost two fares."
    )
    return _NETWORK


def _area_names(old: Source, fares: Fares, areas: Areas) -> list[str]:
    stations = fares.instance.stops
    labels = np.where(stations.name == "", stations.id, stations.name).tolist()
    members = defaultdict(list)
    for station, area in enumerate(areas.of_station.tolist()):
        members[area].append(station)
    # GTFS+ names the zones.
    named = {row["zone_id"]: row["zone_name"] for row in rows(old, "farezone_attributes.txt", ())}

    def parts(own: list[int]) -> Iterable[str]:
        if (zones := areas.zones) and all(ids := sorted(set(zones.of_station[own].tolist()))):
            if zones.column:
                return map(zones.name, ids)
            if len(ids) < len(own):  # a feed may give each station a zone_id of its own
                return (named.get(zone) or zones.name(zone) for zone in ids)
        return (labels[station] for station in own)

    return [examples(parts(members[area]), most=3) for area in range(len(areas.products))]


def _changes(fares: Fares, areas: Areas, notes: list[str]) -> set[tuple[int, int]]:
    """Return the stations between which riders change, and note the walks that are no change."""
    arcs, pairs = fares.instance.arcs, fares.instance.pairs
    steps = np.flatnonzero(arcs.walk[pairs.arcs])
    pair = np.searchsorted(pairs.start, steps, side="right") - 1
    # A path may take several walks in a row. Adding the pair parts those of two paths.
    first = np.diff(steps + pair, prepend=-2) > 1
    last, pair = np.roll(first, -1), pair[first]
    start, end = arcs.tail[pairs.arcs[steps[first]]], arcs.head[pairs.arcs[steps[last]]]
    opens, closes = steps[first] == pairs.start[pair], steps[last] + 1 == pairs.start[pair + 1]

    board, alight = pairs.origin.copy(), pairs.destination.copy()
    board[pair[opens & ~closes]] = end[opens & ~closes]
    alight[pair[closes & ~opens]] = start[closes & ~opens]
    area, products = areas.of_station, np.pad(areas.products, (0, 1), constant_values=UNKNOWN)
    listed = products[area[pairs.origin], area[pairs.destination]]
    if (other := (listed != UNKNOWN) & (products[area[board], area[alight]] != listed)).any():
        notes.append(
            f"The path begins or ends with a walk to a stop with other prices for "
            f"{name_pairs(fares.instance, other)}. For that path, a trip planner will show the "
            "price between the stops where the rider gets on and off."
        )
    between, stations = ~opens & ~closes, np.arange(len(area))
    starts = np.r_[stations, arcs.tail[arcs.walk], start[between]].tolist()
    return set(
        zip(starts, np.r_[stations, arcs.head[arcs.walk], end[between]].tolist(), strict=True)
    )
