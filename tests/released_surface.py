"""The public surface as plain data, to compare with what a release promised."""

import dataclasses
import enum
import importlib
import inspect

import typer

from drccp_ir.cli.main import app

MODULES = ("drccp_ir", *(f"drccp_ir.{name}" for name in ("ir", "backend", "solving.backend", "cvxpy", "pyomo")))


def parameters(function):
    """[name, kind, default] of each parameter; the default is None where there is none."""
    found = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, None if each.default is each.empty else repr(each.default)] for each in found]


def library():
    """Signatures by dotted name. Attributes and enum members have the signature []."""
    surface = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, label = getattr(module, name), f"{module.__name__}.{name}"
            if not inspect.isclass(thing):
                surface[label] = parameters(thing)
            elif issubclass(thing, enum.Enum):
                surface.update({f"{label}.{member.name}={member.value}": [] for member in thing})
            else:
                surface.update(_members(label, thing))
    return surface


def _members(label, cls):
    has_constructor = not issubclass(cls, BaseException) and not getattr(cls, "_is_protocol", False)
    surface = {label: parameters(cls) if has_constructor else []}
    if dataclasses.is_dataclass(cls):
        surface.update({f"{label}.{field.name}": [] for field in dataclasses.fields(cls)})
    ours = [base for base in cls.__mro__ if base.__module__.startswith("drccp_ir")]
    for name in (name for base in ours for name in vars(base) if not name.startswith("_")):
        member = getattr(cls, name)
        surface[f"{label}.{name}"] = parameters(member) if inspect.isroutine(member) else []
    return surface


def command():
    """Each option or argument of each subcommand, with its default."""
    return {
        f"{name} {parameter.opts[0]}": "required" if parameter.required else repr(parameter.default)
        for name, subcommand in typer.main.get_command(app).commands.items()
        for parameter in subcommand.params
    }
