"""Merge a saved run into results.csv, and rewrite the docs' figures from that file.

    python bench/publish.py [RUN.json]

The default is the latest run under .benchmarks/. It may be of any part of the suite: a row replaces
the one with the same `work`, and all others stay. So delete the old row of a benchmark that you
rename or remove. With no saved run, only the docs are rewritten.
"""

import csv
import json
import re
import sys
from collections import Counter
from pathlib import Path

from matplotlib.figure import Figure
from table import COLUMNS, Cells, Row, markdown

ROOT = Path(__file__).parents[1]
RESULTS, PAGE = "bench/results.csv", "docs/reference/performance.md"
PLOT = "docs/reference/scaling.png"
MOST_HEADLINES = 5


def with_block(path: Path, name: str, text: str) -> str:
    """Return the file's text, with `text` between the markers of that name."""
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, _, rest = path.read_text("utf-8").partition(opening)
    _, found, after = rest.partition(closing)
    if not found:
        sys.exit(f"{path} lacks the markers {opening} and {closing}.")
    return f"{before}{opening}\n{text}\n{closing}{after}"


def plot(by_pairs: dict, by_workers: dict) -> Figure:
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    sizes, threads = figure.subplots(1, 2, width_ratios=(3, 1.8))
    for work, points in by_pairs.items():
        pairs, seconds = zip(*points, strict=True)
        sizes.loglog(
            pairs,
            [1e3 * s for s in seconds],
            "o-",
            label=work.replace("evaluate", "problem.evaluate"),
        )
        linear = [1e3 * seconds[0] * count / pairs[0] for count in pairs]
        (guide,) = sizes.loglog(pairs, linear, ":", color="grey")
    guide.set_label("in proportion to the pairs")
    sizes.set_xticks(pairs, [f"{count:,}" for count in pairs])
    sizes.set_xticks([], minor=True)
    sizes.yaxis.set_major_formatter("{x:,g}")
    sizes.set(title="Time by size of synthetic city", xlabel="pairs", ylabel="milliseconds")
    sizes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    names = sorted(by_workers)
    threads.bar_label(threads.bar(names, [1 / by_workers[name] for name in names]), fmt="%.0f")
    threads.set(title=f"Throughput at {pairs[-1]:,} pairs", ylabel="evaluations a second")
    threads.margins(y=0.1)
    threads.set_visible(bool(names))
    return figure


def rows_of(run: dict) -> list[Cells]:
    """Each row names its own machine, since the rows of one file may come from several runs."""
    machine = run["machine_info"]
    processor = machine["cpu"].get("brand_raw", machine["machine"])
    versions = {"Python": machine["python_version"], **machine["versions"]}
    origin = {
        "hardware": f"{processor}, {machine['cores']}, {machine['system']}",
        "versions": ", ".join(f"{name} {number}" for name, number in versions.items()),
    }
    rows = [Row(**row) for own in run["benchmarks"] for row in own["extra_info"].get("rows", [])]
    return [row.cells() | {"headline": "yes" * row.headline} | origin for row in rows]


def origin_of(row: Cells) -> str:
    version = re.search(r"farekern [^,]+", row["versions"])[0]
    return f"{version} on {row['hardware']}"


def page_block(rows: list[Cells], headlines: list[Cells]) -> list[str]:
    missed = [row for row in rows if row["verdict"] == "missed"]
    origins = Counter(map(origin_of, rows)).most_common()
    return [
        markdown(headlines, ("work", "measured", "times")),
        f"[`{RESULTS}`](../../{RESULTS}) has every measurement, with its times and the libraries' "
        f"versions. {'; '.join(f'{count} were taken with {origin}' for origin, count in origins)}.",
        "### Missed targets",
        markdown(missed, ("work", "target", "measured")) if missed else "None.",
    ]


def readme_block(rows: list[Cells], headlines: list[Cells]) -> list[str]:
    verdicts = [row["verdict"] for row in rows if row["target"]]
    return [
        markdown(headlines, ("work", "measured")),
        f"Synthetic cities; {'; '.join(dict.fromkeys(map(origin_of, headlines)))}.\n"
        f"Of {len(verdicts)} [speed and memory targets]({PAGE}), {verdicts.count('met')} are met.",
    ]


def draw(run: dict, path: Path) -> None:
    extras = [benchmark["extra_info"] for benchmark in run["benchmarks"]]
    by_pairs, by_workers = (
        {name: value for extra in extras for name, value in extra.get(key, {}).items()}
        for key in ("by_pairs", "by_workers")
    )
    if by_pairs:
        plot(by_pairs, by_workers).savefig(path, dpi=100)


def publish(run: dict | None, root: Path = ROOT) -> None:
    with (root / RESULTS).open(encoding="utf-8-sig", newline="") as file:
        earlier = list(csv.DictReader(file))
    new = {row["work"]: row for row in rows_of(run)} if run else {}
    rows = list(({row["work"]: row for row in earlier} | new).values())
    headlines = [row for row in rows if row["headline"]]
    if len(headlines) > MOST_HEADLINES:
        works = "".join(f"\n  {row['work']}" for row in headlines)
        sys.exit(f"At most {MOST_HEADLINES} rows may be headlines, but these are:{works}")
    blocks = {PAGE: ("results", page_block), "README.md": ("headline", readme_block)}
    pages = {
        root / file: with_block(root / file, name, "\n\n".join(block(rows, headlines)))
        for file, (name, block) in blocks.items()
    }
    # The plot is drawn from one run, so a run of a few benchmarks leaves it alone.
    if run and all(row["work"] in new for row in headlines):
        draw(run, root / PLOT)
    with (root / RESULTS).open("w", encoding="utf-8", newline="") as file:
        columns = (*COLUMNS, "headline", "hardware", "versions")
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    for path, text in pages.items():
        path.write_text(text, "utf-8")
    print(f"{RESULTS} has {len(new)} rows from this run, and {len(rows) - len(new)} from earlier.")


if __name__ == "__main__":
    saved = [*map(Path, sys.argv[1:2])] or list(ROOT.glob(".benchmarks/*/*.json"))
    latest = max(saved, key=lambda path: path.stat().st_mtime, default=None)
    publish(json.loads(latest.read_text("utf-8")) if latest else None)
