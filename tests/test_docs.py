"""The code in the docs and the examples runs, and the docs' links lead somewhere."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from drccp_ir.cli.main import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("spec/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pytest.fixture(autouse=True)
def in_a_scratch_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pages_with("python")
def test_python_blocks_run(page, capsys):
    exec(compile("".join(blocks(page, "python")), str(page), "exec"), {"__name__": "__main__"})
    assert capsys.readouterr().out


@pages_with("console")
def test_commands_succeed(page):
    for line in "".join(blocks(page, "console")).splitlines():
        outcome = CliRunner().invoke(app, shlex.split(line.removeprefix("$ drccp ")))
        assert outcome.exit_code == 0, outcome.output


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
