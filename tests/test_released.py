"""Programs and files made for a release keep working. The files in released/ were written by release 574b099."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

import drccp_ir as dr
import released_surface
from drccp_ir.cli.main import app
from drccp_ir.cli.options import Exit

FOLDER = Path(__file__).parent / "released"
PROMISED = json.loads((FOLDER / "surface.json").read_text())
FILES = [str(FOLDER / "model.lp"), str(FOLDER / "samples.csv"), "--epsilon", "0.2"]

pytestmark = pytest.mark.filterwarnings("ignore::drccp_ir.InputWarning")


def test_every_released_name_takes_its_released_arguments():
    current = released_surface.library()
    for name, promised in PROMISED["library"].items():
        assert name in current
        positional = [each for each in promised if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert current[name][: len(positional)] == positional, name
        assert all(each in current[name] for each in promised), name
        assert all(each in promised or each[2] is not None for each in current[name]), f"{name} needs a new argument"


def test_every_released_option_and_exit_code_stands():
    assert PROMISED["command"].items() <= released_surface.command().items()
    codes = [Exit.SUCCESS, Exit.BAD_INPUT, Exit.INFEASIBLE, Exit.NO_ANSWER, Exit.UNBOUNDED, Exit.INTERRUPTED]
    assert codes == [0, 2, 3, 4, 5, 130]


def keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, path)}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in {f"{path}.{name}", *keys(item, f"{path}.{name}")}}
    return set()


@pytest.mark.parametrize(
    ("stored", "arguments"),
    [
        ("solution.json", ["solve", "--radius", "0.02"]),
        ("check.json", ["check", "--radius", "0.02", "--solution", str(FOLDER / "solution.csv")]),
        ("check.json", ["check", "--radius", "0.02", "--solution", str(FOLDER / "solution.json")]),
        ("calibrate.json", ["calibrate", "--method", "cvar", "--radii", "0,0.2"]),
    ],
)
def test_released_files_give_the_released_answers_under_the_released_keys(stored, arguments):
    then = json.loads((FOLDER / stored).read_text())
    now = json.loads(CliRunner().invoke(app, [arguments[0], *FILES, *arguments[1:], "--json"]).stdout)
    assert keys(then) <= keys(now)
    for key in {"status", "objective", "radius"} & set(then):
        assert now[key] == (pytest.approx(then[key], rel=2e-4) if isinstance(then[key], float) else then[key])


def test_names_are_changed_and_mapped_back_as_in_the_release(tmp_path):
    problem = dr.Problem([1, 1, 1], names=["oak", "end grain", "pine[1,2]"])
    dr.write(dr.compile(problem), tmp_path / "names.lp")
    then, now = (
        [line for line in (folder / "names.lp").read_text().splitlines() if line.startswith("\\ name")]
        for folder in (FOLDER, tmp_path)
    )
    assert len(then) == 2 and now == then
