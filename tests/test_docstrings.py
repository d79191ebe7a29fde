"""Every public docstring matches its signature, and the reference lists every public name."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import drccp_ir as dr
import drccp_ir.cvxpy
import drccp_ir.pyomo

NAMES = {
    f"{module.__name__}.{name}": getattr(module, name) for module in (dr, dr.cvxpy, dr.pyomo) for name in module.__all__
}
METHODS = {
    f"{cls.__name__}.{name}": getattr(cls, name)
    for cls in (dr.ChanceConstraint, dr.Loss)
    for name in vars(cls)
    if not name.startswith("_")
}
PUBLIC = NAMES | METHODS


def section(text, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?)+)", text, re.MULTILINE)
    return found and re.findall(r"^    \**(\w+):", found[1], re.MULTILINE)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_covers_arguments_result_and_errors(name):
    thing = PUBLIC[name]
    text = inspect.cleandoc(thing.__doc__)
    if isinstance(thing, property) or (inspect.isclass(thing) and issubclass(thing, Exception | str)):
        assert text.endswith(".")
    elif dataclasses.is_dataclass(thing) and thing.__dataclass_params__.init:
        assert section(text, "Attributes") == [field.name for field in dataclasses.fields(thing)]
    elif hasattr(thing, "_fields"):
        assert section(text, "Attributes") == list(thing._fields)
    else:
        signature = inspect.signature(thing)
        assert section(text, "Args") == [each for each in signature.parameters if each != "self"]
        assert section(text, "Raises") == ["DrccpError"]
        assert ("\nReturns:\n" in text) == (not inspect.isclass(thing) and signature.return_annotation is not None)


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parent.parent / "docs" / "reference.md").read_text("utf-8")
    assert sorted(re.findall(r"^::: (\S+)", page, re.MULTILINE)) == sorted(NAMES)
