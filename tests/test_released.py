"""Programs and files made for a release keep working. Each folder in released/ was written by that release."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

import drccp_ir as dr
import released_surface
from drccp_ir.cli.main import app
from drccp_ir.cli.options import Exit

RELEASES = sorted((Path(__file__).parent / "released").iterdir())

pytestmark = pytest.mark.filterwarnings("ignore::drccp_ir.InputWarning")


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def surface(release, part):
    return json.loads((release / "surface.json").read_text())[part]


def still_takes(promised, current):
    """An argument that was required may have gained a default."""
    return promised[:2] == current[:2] and promised[2] in (None, current[2])


def test_every_released_name_takes_its_released_arguments(release):
    current = released_surface.library()
    for name, promised in surface(release, "library").items():
        assert name in current
        positional = [each[:2] for each in promised if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert [each[:2] for each in current[name][: len(positional)]] == positional, name
        assert all(any(still_takes(each, now) for now in current[name]) for each in promised), name
        required = {each[0] for each in current[name] if each[2] is None and not each[1].startswith("VAR_")}
        assert required <= {each[0] for each in promised}, f"{name} needs a new argument"


def test_every_released_option_and_exit_code_stands(release):
    current = released_surface.command()
    for option, default in surface(release, "command").items():
        assert option in current and default in ("required", current[option]), option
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
        ("check.json", ["check", "--radius", "0.02", "--solution", "solution.csv"]),
        ("check.json", ["check", "--radius", "0.02", "--solution", "solution.json"]),
        ("calibrate.json", ["calibrate", "--method", "cvar", "--radii", "0,0.2"]),
    ],
)
def test_released_files_give_the_released_answers_under_the_released_keys(release, stored, arguments, monkeypatch):
    monkeypatch.chdir(release)
    then, files = json.loads(Path(stored).read_text()), ["model.lp", "samples.csv", "--epsilon", "0.2"]
    now = json.loads(CliRunner().invoke(app, [arguments[0], *files, *arguments[1:], "--json"]).stdout)
    assert keys(then) <= keys(now)
    for key in {"status", "objective", "radius"} & set(then):
        assert now[key] == (pytest.approx(then[key], rel=2e-4) if isinstance(then[key], float) else then[key])


def test_inspect_keeps_its_released_keys(monkeypatch):
    monkeypatch.chdir(RELEASES[0].with_name("dad1588"))
    now = json.loads(CliRunner().invoke(app, ["inspect", "model.lp", "samples.csv", "--json"]).stdout)
    assert keys(json.loads(Path("inspect.json").read_text())) <= keys(now)


def test_names_are_changed_and_mapped_back_as_in_the_release(release, tmp_path):
    problem = dr.Problem([1, 1, 1], names=["oak", "end grain", "pine[1,2]"])
    dr.write(dr.compile(problem), tmp_path / "names.lp")
    then, now = (
        [line for line in (folder / "names.lp").read_text().splitlines() if line.startswith("\\ name")]
        for folder in (release, tmp_path)
    )
    assert len(then) == 2 and now == then
