"""A journey's price by the letter of the GTFS reference. It shares no code with the product."""

import csv
import io
import zipfile
from decimal import Decimal
from functools import cached_property


class Published:
    def __init__(self, path):
        with zipfile.ZipFile(path) as archive:
            self.files = {name: archive.read(name) for name in archive.namelist()}

    @cached_property
    def _stops(self):
        return {row["stop_id"]: row for row in self["stops"]}

    def __getitem__(self, table):
        text = self.files.get(f"{table}.txt", b"").decode("utf-8-sig")
        return list(csv.DictReader(io.StringIO(text, newline="")))

    def column(self, table, name):
        return [row[name] for row in self[table]]

    def _station(self, stop):
        return self._stops[stop].get("parent_station") or stop

    def _area(self, stop):
        area = {row["stop_id"]: row["area_id"] for row in self["stop_areas"]}
        return area.get(stop) or area.get(self._station(stop))

    def _joins(self, network, alight, board):
        return any(
            rule["from_stop_id"] in (alight, self._station(alight))
            and rule["to_stop_id"] in (board, self._station(board))
            if rule["from_stop_id"]
            else self._station(alight) == self._station(board)
            for rule in self["fare_leg_join_rules"]
            if rule["from_network_id"] == rule["to_network_id"] == network
        )

    def _amount(self, product, category):
        (amount,) = (
            Decimal(row["amount"])
            for row in self["fare_products"]
            if row["fare_product_id"] == product
            and row.get("rider_category_id", "") in ("", category)
        )
        return amount

    def v2(self, journey, category="adult"):
        """Price rides such as "r1:A-B r2:B-C". None stands for an unknown fare."""
        networks = {
            r["route_id"]: r.get("network_id") for r in self["route_networks"] or self["routes"]
        }
        legs = []
        for route, board, alight in rides(journey):
            network = networks[route]
            if legs and legs[-1][0] == network and self._joins(network, legs[-1][2], board):
                board = legs.pop()[1]
            legs.append((network, board, alight))
        total, group = 0, None
        for network, board, alight in legs:
            own = {
                "network_id": network,
                "from_area_id": self._area(board),
                "to_area_id": self._area(alight),
            }
            rules = [
                rule
                for rule in self["fare_leg_rules"]
                if all(
                    rule[key] == own[key] if rule.get(key) else "rule_priority" in rule
                    for key in own
                )
            ]
            if not rules:
                return None
            (rule,) = rules
            product = rule["fare_product_id"]
            for transfer in self["fare_transfer_rules"]:
                assert (transfer["fare_transfer_type"], transfer["transfer_count"]) == ("0", "-1")
                if (transfer["from_leg_group_id"], transfer["to_leg_group_id"]) == (
                    group,
                    rule["leg_group_id"],
                ):
                    product = transfer["fare_product_id"]
            total += self._amount(product, category) if product else 0
            group = rule.get("leg_group_id")
        return float(total)

    def v1(self, journey):
        legs = rides(journey)
        ends = [self._stops[stop].get("zone_id") for stop in (legs[0][1], legs[-1][2])]
        rules = self["fare_rules"]
        fitting = {r["fare_id"] for r in rules if [r["origin_id"], r["destination_id"]] == ends}
        (fare,) = (f for f in self["fare_attributes"] if f["fare_id"] in fitting or not rules)
        return float(Decimal(fare["price"]) * {"": 1, "0": len(legs)}[fare["transfers"]])


def rides(journey):
    return [ride.replace(":", "-").split("-") for ride in journey.split()]
