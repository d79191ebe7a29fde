"""The code in the docs and the examples runs and prints what is shown, and the docs' links lead somewhere."""

import os
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import drccp_ir as dr
from drccp_ir.cli.main import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("spec/*.md"))]

UPDATING = bool(os.environ.get("UPDATE_DOCS"))
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e-?\d+)?")


def pages_with(language):
    pages = [page for page in PAGES if f"```{language}\n" in page.read_text("utf-8")]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def in_a_scratch_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def checked(shown, printed):
    """The text to show. Words must agree, and numbers within the default gap's reach; times may differ."""
    if UPDATING:
        return printed
    timeless = [re.sub(r"[\d.]+ s\)|gap +[\d.]+%", "", text) for text in (shown, printed)]
    assert NUMBER.sub("#", timeless[0]).split() == NUMBER.sub("#", timeless[1]).split()
    expected, seen = (list(map(float, NUMBER.findall(text))) for text in timeless)
    assert seen == pytest.approx(expected, rel=2e-3)
    return shown


def rewrite(page, pattern, run):
    text = re.sub(pattern, run, page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
    if UPDATING:
        page.write_text(text, "utf-8")
        for picture in Path().glob(f"{page.stem}-*.png"):
            shutil.copy(picture, page.parent)


@pages_with("python")
def test_python_blocks_run_and_print_what_is_shown(page, capsys):
    scope = {"__name__": "__main__"}

    def run(block):
        exec(compile(block[1], str(page), "exec"), scope)
        printed = capsys.readouterr().out
        return block[0] if block[2] is None else f"```python\n{block[1]}```\n\n```text\n{checked(block[2], printed)}```"

    rewrite(page, r"^```python\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", run)


@pages_with("console")
def test_commands_succeed_and_print_what_is_shown(page):
    def run(command):
        outcome = CliRunner().invoke(app, shlex.split(command[1]))
        assert outcome.exit_code == 0, outcome.output
        return f"$ drccp {command[1]}\n{command[2] and checked(command[2], outcome.stdout)}"

    rewrite(page, r"^\$ drccp ([^\n]*)\n(.*?)(?=^\$ |^```)", run)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / (file or page.name)
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("dispatch", r"^optimal(.|\n)*5.00% in the worst case(.|\n)*share"),
        ("mean_variance", r"^optimal: utility 0.007.*risk 5.0%"),
        ("five_sets", "Wrote five-sets.png"),
        ("portfolio", r"exact +0.0003 +optimal(.|\n)*cvar +0.0003 +infeasible"),
        ("reserves", r"<- chosen(.|\n)*fall short in [0-4]\.\d% of new hours\n$"),
        ("transport", r"is infeasible(.|\n)*largest radius that works"),
    ],
)
def test_examples_run(name, pattern, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(f"examples/{name}.py", run_name="__main__")
    assert re.search(pattern, capsys.readouterr().out)


def test_the_readmes_figures_are_those_of_the_tables_and_no_table_is_empty():
    page = (ROOT / "docs" / "benchmarks.md").read_text("utf-8")
    figures = runpy.run_path(str(ROOT / "benchmarks" / "headlines.py"))["headlines"](page)
    assert f"<!-- headlines -->\n{figures}\n<!-- end -->" in PAGES[0].read_text("utf-8")
    assert "-->\n<!-- end -->" not in page


def test_the_version_is_the_same_everywhere():
    assert dr.__version__ in CliRunner().invoke(app, ["--version"]).stdout
    assert f"\nversion: {dr.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert re.search("^## (.*)", PAGES[1].read_text("utf-8"), re.MULTILINE)[1] == dr.__version__
