"""Write a saved run into the docs: `python bench/publish.py [RUN.json]`, by default the latest."""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure
from table import Row, markdown, notes

ROOT = Path(__file__).parents[1]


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


def publish(run: dict, root: Path = ROOT) -> None:
    extras = [benchmark["extra_info"] for benchmark in run["benchmarks"]]
    rows = [Row(**row) for extra in extras for row in extra.get("rows", [])]
    by_pairs, by_workers = (
        {name: value for extra in extras for name, value in extra.get(key, {}).items()}
        for key in ("by_pairs", "by_workers")
    )
    if not by_pairs or not any(row.headline for row in rows):
        sys.exit("That run covers only part of the suite. Run `make performance`.")
    machine = run["machine_info"]
    hardware = f"{machine['cpu'].get('brand_raw', machine['machine'])}, {machine['cores']}"
    versions = {"Python": machine["python_version"], **machine["versions"]}
    results = [
        markdown([row for row in rows if row.headline]),
        "### The rest",
        markdown([row for row in rows if not row.headline]),
        notes(rows),
        "![Time by city size, and throughput by threads](scaling.png)",
        f"Command: `make performance`. Hardware: {hardware}, {machine['system']}.",
        f"Versions: {', '.join(f'{name} {number}' for name, number in versions.items())}.",
    ]
    verdicts = [row.verdict for row in rows if row.target]
    headline = [
        markdown([row for row in rows if row.headline], ("work", "measured")),
        f"On a synthetic city of the paper's size; {hardware}.\n"
        f"[Performance](performance.md) has the method and all {len(verdicts)} targets, "
        f"of which {verdicts.count('met')} are met.",
    ]
    blocks = {
        "docs/reference/performance.md": ("results", results),
        "README.md": ("headline", headline),
    }
    pages = {
        root / file: with_block(root / file, name, "\n\n".join(parts))
        for file, (name, parts) in blocks.items()
    }
    plot(by_pairs, by_workers).savefig(root / "docs/reference/scaling.png", dpi=100)
    for path, text in pages.items():
        path.write_text(text, "utf-8")


if __name__ == "__main__":
    saved = [*map(Path, sys.argv[1:2])] or list(ROOT.glob(".benchmarks/*/*.json"))
    if not saved:
        sys.exit("No run is saved. Run `make performance`.")
    publish(json.loads(max(saved, key=lambda path: path.stat().st_mtime).read_text("utf-8")))
