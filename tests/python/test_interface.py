"""Programs rely on every line of tests/data/interface.txt. Add to it, but take nothing away."""

import inspect
import re
from functools import cached_property
from typing import is_typeddict

from conftest import ROOT

import vecmend
import vecmend.hnswlib
import vecmend.ray


def arguments(function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def describe(name, thing):
    if is_typeddict(thing):
        yield f"{name}: {' '.join(thing.__annotations__)}"
    elif isinstance(thing, property):
        yield name + (" (may be set)" if thing.fset else "")
    elif isinstance(thing, cached_property):
        yield name
    elif inspect.isfunction(thing):
        yield name + arguments(thing)
    elif issubclass(thing, Exception):
        yield f"{name}: {thing.__base__.__name__}"
    else:
        yield name + arguments(thing.__init__)
        for member, value in inspect.getmembers(thing):
            if not member.startswith("_"):
                yield from describe(f"{name}.{member}", value)


def test_the_public_names_are_those_that_were_released(cli):
    lines = []
    for module in (vecmend, vecmend.hnswlib, vecmend.ray):
        for name in sorted(module.__all__):
            lines += describe(f"{module.__name__}.{name}", getattr(module, name))
    for command in re.findall(r"^  (\w+)  ", cli("--help"), re.MULTILINE):
        options = re.findall(r"^  (-[\w,-]+)", cli(command, "--help"), re.MULTILINE)
        lines.append(f"vecmend {command} {' '.join(sorted(options))}")
    assert lines == (ROOT / "tests" / "data" / "interface.txt").read_text().splitlines()
