"""The manual agrees with itself and with the code: its links, commands, configurations and credits."""

import argparse
import importlib
import re
import shlex
import tomllib
from dataclasses import fields
from importlib.metadata import entry_points

import pytest

import earbeat
from earbeat.config.reader import config_from
from manual import ROOT, code_blocks

PAGES = [ROOT / "README.md", *sorted(p for top in ("docs", "hardware", "models") for p in (ROOT / top).rglob("*.md"))]
COMMANDS = {point.name: point.module for point in entry_points(group="earbeat.commands")}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The targets within the repository."""
    found = re.findall(r'(?:\]\(|src=")([^)"\s]+)', prose(page))
    return [link for link in found if "://" not in link]


def resolves(link, page):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors(target))


def parser_of(command):
    importlib.import_module(COMMANDS[command]).configure(parser := argparse.ArgumentParser(allow_abbrev=False))
    return parser


@each_page
def test_every_link_leads_to_a_file_and_a_heading(page):
    assert [link for link in links(page) if not resolves(link, page)] == []


def test_the_pages_that_code_and_messages_name_exist():
    sources = [path for top in ("firmware", "host", "benchmarks", "hardware") for path in (ROOT / top).rglob("*.py")]
    named = {
        link for path in sources for link in re.findall(r"(?:docs|hardware)/[\w-]+\.md(?:#[\w-]+)?", path.read_text())
    }
    assert named
    assert [link for link in named if not resolves(link, ROOT / "README.md")] == []


def test_the_readme_lists_every_page():
    index = (ROOT / "README.md").read_text().partition("## Manual")[2]
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"(docs/{page.name}" not in index] == []


@each_page
def test_every_example_command_has_valid_arguments(page):
    script = "".join(code for language, code in code_blocks(page.read_text()) if language == "sh")
    script = re.sub(r"#.*", "", script).replace("\\\n", " ").replace("$n", "1").replace("; done", "")
    for command, arguments in re.findall(r"\bearbeat (?!earbeat)(\w+)(.*)", script):
        if "--help" not in arguments:
            parser_of(command).parse_args(shlex.split(arguments))


@each_page
def test_every_example_configuration_loads(page):
    for example in re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL):
        config_from(tomllib.loads(example), page.parent)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_is_listed(command):
    assert re.search(rf"^\|[^|]*`{command}\b", (ROOT / "docs/commands.md").read_text(), re.MULTILINE)


@pytest.mark.parametrize("package", ["firmware/earbeat", "host/earbeat_host"])
def test_the_architecture_lists_each_folder_and_module(package):
    table = (ROOT / "docs/architecture.md").read_text().partition(f"| `{package}/` |")[2].partition("\n\n")[0]
    listed = {name for row in table.splitlines()[2:] for name in re.findall(r"`(\w+)", row.split("|")[1])}
    parts = [*(path.parent for path in (ROOT / package).glob("*/__init__.py")), *(ROOT / package).glob("[!_]*.py")]
    assert listed == {path.stem for path in parts}


def test_every_column_of_a_recording_is_documented():
    text = (ROOT / "docs/recordings.md").read_text()
    kinds = (earbeat.Vitals, earbeat.Beat, earbeat.Breath, earbeat.Event)
    assert [field.name for kind in kinds for field in fields(kind) if f"`{field.name}`" not in text] == []


def test_every_source_of_a_shipped_model_has_its_terms():
    credited = set(re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/credits.md").read_text(), re.MULTILINE))
    for card in (ROOT / "models").glob("*/README.md"):
        sources = set(re.findall(r"^- (\w+): ", card.read_text(), re.MULTILINE))
        assert sources
        assert sources <= credited, card


def test_the_citation_names_this_version():
    assert f"\nversion: {earbeat.__version__}\n" in (ROOT / "CITATION.cff").read_text()
