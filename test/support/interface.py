"""The public interface as data, in the form in which test/samples/interface.json stores it."""

import argparse
import dataclasses
import inspect
from importlib import import_module

PACKAGES = [
    f"sme_ros.{name}" for name in ("geometry", "pose", "pose.tags", "pose.fusion", "sysid", "sets")
]
READERS = [
    "sme_ros.io.pose.cameras.read_camera",
    "sme_ros.io.pose.objects.read_objects",
    "sme_ros.io.sysid.models.read_system",
]


def exported():
    """Every public function and class, by its dotted name."""
    names = [f"{package}.{name}" for package in PACKAGES for name in import_module(package).__all__]
    pairs = (name.rpartition(".") for name in [*names, *READERS, "sme_ros.cli.main"])
    return {f"{home}.{name}": getattr(import_module(home), name) for home, _, name in pairs}


def members(kind):
    """The attributes of one of our classes that have no underscore. A field is given as None."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = {}
    for base in reversed(kind.__mro__):
        found |= vars(base) if base.__module__.startswith("sme_ros") else {}
    found |= dict.fromkeys([*(field.name for field in fields), *getattr(kind, "_fields", ())])
    return {name: value for name, value in found.items() if not name.startswith("_")}


def parameters(function):
    """Each parameter's name, with * if it is keyword-only, and its default if that is plain."""
    try:
        declared = inspect.signature(function).parameters.values()
    except ValueError:  # An exception's constructor has no signature.
        return []
    plain = (bool, int, float, str, tuple, type(None))
    return [
        ("*" if each.kind is each.KEYWORD_ONLY else "")
        + each.name
        + ("" if each.default is each.empty else "=")
        + (repr(each.default).replace(" ", "") if isinstance(each.default, plain) else "")
        for each in declared
        if each.name != "self" and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def flags(commands, prefix=""):
    """The options of each command of `sme`."""
    found = {}
    for command in commands:
        found |= flags(command.commands, f"{prefix}{command.name} ")
        if command.module:
            parser = argparse.ArgumentParser(add_help=False)
            import_module(f"sme_ros.cli.{command.module}").add_arguments(parser)
            found[prefix + command.name] = sorted(parser._option_string_actions)
    return found
