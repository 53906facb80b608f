"""A tariff of one ticket, and what its formula charges for seven trips."""

from farekern.model.attributes import Attributes
from farekern.model.binding import build_tariff
from farekern.model.expression import linearise
from farekern.model.settings import TariffSettings
from tests.helpers.cities import small_city

FARES = {"a": 2.0, "b": 3.0, "ride": {"1": 1.5, "2": 2.5}, "per-km": 0.2}


def tariff_of(formula="a", fares=FARES, rules=(), city=None):
    settings = TariffSettings({"ticket": formula}, fares, rules)
    return build_tariff("t", settings, Attributes(city or small_city()))


def price(*arguments, **options):
    tariff = tariff_of(*arguments, **options)
    return linearise(tariff.tickets["ticket"], tariff.listed, 7.0).value
