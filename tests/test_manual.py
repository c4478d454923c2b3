"""The manual points only at pages, options and benchmarks that exist."""

import re
from pathlib import Path

import pytest

from onboard.common.cli import CommandParser
from onboard.common.plugins import load_plugin, plugin_names

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PROGRAMS = {"mavdeck": "gcs.cli", "mavdeck-agent": "onboard.cli"}


def text_of(page):
    return page.read_text(encoding="utf-8")


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


class KeptParser(CommandParser):
    """Keeps its sub-commands, whose options its own help does not show."""

    actions = None

    def add_subparsers(self, **options):
        self.actions = super().add_subparsers(**options)
        return self.actions


def options_of(parser):
    options = {"--help", *re.findall(r"--[a-z-]+", parser.format_usage())}
    subs = parser.actions.choices.values() if parser.actions else ()
    return options.union(*map(options_of, subs))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors_of(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in text_of(PAGES[0])] == []


@pytest.mark.parametrize("program", PROGRAMS)
def test_each_command_is_shown_with_options_that_it_has(program):
    manual = "\n".join(map(text_of, PAGES))
    for command in plugin_names(PROGRAMS[program]):
        parser = KeptParser()
        load_plugin(PROGRAMS[program], command, "command").add_arguments(parser)
        examples = re.findall(rf"{program} {command}\b([^`\n]*)", manual)
        assert examples, f"the manual never shows {program} {command}"
        assert set(re.findall(r"--[a-z-]+", " ".join(examples))) <= options_of(parser), command


def test_every_benchmark_has_its_results():
    shown = set(re.findall(r"benchmarks\.(\w+)", text_of(ROOT / "docs" / "results.md")))
    assert shown == {path.stem for path in (ROOT / "benchmarks").glob("[!_]*.py")}
    with_arguments = re.findall(r'^    "(\w+)": \[', text_of(ROOT / "benchmarks/__main__.py"), re.M)
    assert with_arguments and set(with_arguments) <= shown
