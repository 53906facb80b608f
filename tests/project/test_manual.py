"""The manual's examples run, print what it says, and its links lead somewhere."""

import os
import re
import shlex
import shutil
from pathlib import Path

import click
import msgspec
import pytest

from farekern.cli.main import farekern
from farekern.model import settings
from tests.helpers.commands import run
from tests.helpers.folders import ROOT
from tests.helpers.manual_files import write_files

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]}
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)

# Their commands and flags are still checked by name.
NOT_RUN = {
    "clusters.md": "needs a cluster; test_sweep_dask.py starts one",
    "install.md": "makes environments",
    "input-sizes.md": "measures large inputs",
    "performance.md": "runs the benchmarks",
    "solver.md": "runs thousands of problems",
    "tariffs.md": "test_cookbook.py solves its tariffs",
}


def read(page):
    return PAGES[page].read_text("utf-8")


def commands(block):
    lines = block.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def run_command(words):
    match words:
        case ["farekern", *arguments]:
            assert run(*arguments) == 0, shlex.join(words)
            if "-o" in words:
                assert Path(words[words.index("-o") + 1]).stat().st_size > 0
        case ["cp", "-r", source, target]:
            shutil.copytree(source, target)
        case ["cd", folder]:
            os.chdir(folder)
        case ["make", target]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text("utf-8")
        case _:
            pytest.fail(f"cannot run {shlex.join(words)}")


def has_examples(page):
    return any(language in ("sh", "python") for language, _ in BLOCK.findall(read(page)))


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if p not in NOT_RUN and has_examples(p)])
def test_examples_run_in_order_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    if page == "tutorial.md":  # it may count on nothing but a clone
        shutil.copytree(ROOT / "data" / "feed", tmp_path / "data" / "feed")
    else:
        write_files(tmp_path)
        if "\nfarekern init " in read(page):
            (tmp_path / "scenario.toml").unlink()
    monkeypatch.chdir(tmp_path)
    names = {}
    printed = ""
    for language, block in BLOCK.findall(read(page)):
        if language == "sh":
            for words in commands(block):
                run_command(words)
            printed = capsys.readouterr().out
        elif language == "python":
            exec(compile(block, page, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "text" and page == "tutorial.md":
            assert block in printed
        elif language == "toml" and page == "tutorial.md":
            with Path("study.toml").open("a", encoding="utf-8") as study:
                study.write(block)
        elif language == "csv" and page == "tutorial.md":
            assert Path("fares.csv").read_text("utf-8-sig").startswith(block)


def unknown_words(words):
    """Return the subcommand or flags of a `farekern` command that do not exist."""
    command, rest = farekern, words[1:]
    while isinstance(command, click.Group) and rest and not rest[0].startswith("-"):
        name, *rest = rest
        if name not in command.commands:
            return [name]
        command = command.commands[name]
    known = {"--help", *(flag for option in command.params for flag in option.opts)}
    return [word for word in rest if re.fullmatch(r"--?[a-z][a-z-]*", word) and word not in known]


@pytest.mark.parametrize("page", PAGES)
def test_every_command_and_flag_exists(page):
    text = read(page)
    blocks = [block for language, block in BLOCK.findall(text) if language == "sh"]
    spans = re.findall(r"`(farekern [^`\n]+)`", BLOCK.sub("", text))
    for words in commands("\n".join(blocks + spans)):
        if words[0] == "farekern":
            assert unknown_words(words) == [], shlex.join(words)


def anchors(path):
    headings = re.findall(r"^#+ (.+)$", BLOCK.sub("", path.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(path):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", path.read_text("utf-8")))
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = path.parent / name if name else path
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES)
def test_links_and_anchors_resolve(page):
    assert broken_links(PAGES[page]) == []


def test_the_readme_leads_to_every_page():
    links = (f"({path.relative_to(ROOT).as_posix()})" for path in PAGES.values())
    assert [link for link in links if link not in read("README.md")] == ["(README.md)"]


def test_the_manual_stays_short():
    assert sum(len(read(page).split()) for page in PAGES) <= 21_700


def test_every_scenario_key_is_named():
    sections = [own for own in vars(settings).values() if isinstance(own, msgspec.StructMeta)]
    keys = {key for section in sections for key in section.__struct_fields__}
    prose = BLOCK.sub("", read("scenario.md") + read("compare.md"))
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", prose))))
    assert {"subsidy", "mu", "agency"} <= keys <= named, keys - named


def test_a_wrong_link_command_or_flag_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# The `od` file\n[a](#the-od-file) [b](page.md#gone) [c](gone.md)\n")
    assert broken_links(page) == ["page.md#gone", "gone.md"]
    assert unknown_words(["farekern", "import", "osm"]) == ["osm"]
    assert unknown_words(["farekern", "solve", "--json", "--fast"]) == ["--fast"]
