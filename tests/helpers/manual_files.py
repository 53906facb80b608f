"""The files that the manual's examples take a reader to have, made from the synthetic towns."""

import csv
import gzip
import shutil

import h5py
import numpy as np
import xlsxwriter

import farekern
from tests.helpers.folders import ROOT

DATA = ROOT / "data"
LINTIM = {
    "Config.cnf": "gen_passengers_per_vehicle; 70\n",
    "Stop.giv": "1; a; Abbey; 0; 0\n2; b; Bridge; 2; 0\n3; c; Castle; 5; 0\n",
    "Edge.giv": "1; 1; 2; 2; 6; 8\n2; 2; 3; 3; 9; 12\n",
    "Pool.giv": "1; 1; 1\n1; 2; 2\n",
    "OD.giv": "1; 2; 300\n1; 3; 200\n3; 2; 100\n",
}


def read_rows(path):
    return list(csv.reader(path.read_text("utf-8").splitlines()))


def write_files(folder):
    shutil.copytree(DATA, folder / "data", ignore=shutil.ignore_patterns("*.h5", "__pycache__"))
    shutil.copy(DATA / "tiny" / "scenario.toml", folder)
    for name in ("tiny.h5", "city.h5"):
        farekern.write_instance(farekern.import_tables(DATA / "tiny"), folder / name)
    shutil.make_archive(folder / "feed", "zip", DATA / "feed")
    write_demand(folder)
    write_fare_change(folder)
    basis = folder / "datasets" / "goevb" / "basis"
    basis.mkdir(parents=True)
    for name, text in LINTIM.items():
        (basis / name).write_text(text)


def write_fare_change(folder):
    later = shutil.copytree(DATA / "feed", folder / "later")
    fares = later / "fare_attributes.txt"
    fares.write_text(fares.read_text("utf-8").replace("2.40", "3.00"), "utf-8")
    shutil.make_archive(later, "zip", later)
    _, *rows = read_rows(DATA / "feed" / "ridership.csv")
    entries = [f"{row[0]},{0.96 * sum(float(cell or 0) for cell in row[1:])}\n" for row in rows]
    (folder / "after.csv").write_text("stop,trips\n" + "".join(entries), "utf-8")


def write_demand(folder):
    header, *rows = read_rows(DATA / "feed" / "ridership.csv")
    trips = np.array([[float(cell or 0) for cell in row[1:]] for row in rows])
    with xlsxwriter.Workbook(folder / "ridership.xlsx") as workbook:
        sheet = workbook.add_worksheet("Weekday")
        sheet.write_row(0, 0, header)
        for number, (label, counts) in enumerate(zip(header[1:], trips, strict=True), 1):
            sheet.write_row(number, 0, [label, *counts])
    ends = [(first, second) for first in range(len(trips)) for second in range(len(trips))]
    half = trips / 2
    hourly = (
        f"2031-05-0{day},{hour},{header[1 + first]},{header[1 + second]},{half[first, second]}\n"
        for day in (6, 7)
        for hour in (8, 17)
        for first, second in ends
    )
    (folder / "hourly.csv.gz").write_bytes(gzip.compress("".join(hourly).encode()))
    margins = zip(header[1:], trips.sum(axis=1), trips.sum(axis=0), strict=True)
    counts = "".join(f"{stop},{on},{off}\n" for stop, on, off in margins)
    (folder / "counts.csv").write_text(f"stop,boardings,alightings\n{counts}", "utf-8")
    (folder / "labels.csv").write_text("label,stop\nOld Mill,mill\n")

    _, *stops = read_rows(DATA / "feed" / "stops.txt")
    zones = [f"{zone},{stop[2]},{stop[3]}\n" for zone, stop in enumerate(stops, 1)]
    (folder / "zones.csv").write_text("zone,lat,lon\n" + "".join(zones))
    matrices = {
        "trips.omx": {"transit": trips, "car": 3 * trips},
        "skims.omx": {"time": np.full_like(trips, 8)},
    }
    for name, contents in matrices.items():
        with h5py.File(folder / name, "w") as file:
            file.attrs.update(OMX_VERSION=np.bytes_("0.2"), SHAPE=trips.shape)
            for key, matrix in contents.items():
                file[f"data/{key}"] = matrix
