"""The tutorial's synthetic town and its study."""

import re
import tomllib
from functools import cache

import farekern
from tests.helpers.cities import DATA
from tests.helpers.folders import ROOT


@cache
def town():
    return farekern.import_gtfs(DATA / "feed", od=DATA / "feed" / "ridership.csv")


def study():
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.S)
    scenario = tomllib.loads("\n".join(blocks))
    scenario["attributes"]["census"]["stops"] = str(DATA / "feed" / "census.csv")
    return scenario
