"""Pickling a user's function with all that it reads, so that no later edit reaches the copy.

Pickle and cloudpickle write only the name of a function or a module that can be imported.
Checkpoints name the functions here that rebuild a copy, so keep their names and arguments.
"""

from __future__ import annotations

import importlib
import io
import marshal
import math
import pickle
import types
from typing import Any

from .behaviour import Behaviour
from .origins import undecorated

# What a copy of a module needs beside the members that are read.
_MODULE_FACTS = ("__name__", "__file__", "__package__")
_FUNCTION_FACTS = ("__name__", "__qualname__", "__module__", "__defaults__", "__kwdefaults__")


def _new_module(name: str) -> types.ModuleType:
    module = types.ModuleType(name)
    vars(module).clear()
    return module


def _new_function(code: bytes, module: types.ModuleType, cells: Any) -> types.FunctionType:
    return types.FunctionType(marshal.loads(code), vars(module), None, None, cells)


def _new_cell() -> types.CellType:
    return types.CellType()


def _jitted(function: types.FunctionType) -> Any:
    return importlib.import_module("numba").njit(function)


def _set_attributes(target: Any, attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        setattr(target, name, value)


def _filled(make: Any, arguments: tuple[Any, ...], attributes: dict[str, Any]) -> tuple[Any, ...]:
    """Tell pickle to make an object first and fill it later, as its parts may refer to it."""
    return make, arguments, attributes, None, None, _set_attributes


class _Namespace:
    """The variables of a module that a function may read. It is unpickled as a module."""

    def __init__(self, variables: dict[str, Any], names: set[str]) -> None:
        kept = sorted(variables.keys() & {*names, *_MODULE_FACTS})
        self._variables = {name: variables[name] for name in kept}

    def __reduce__(self) -> tuple[Any, ...]:
        return _filled(_new_module, ("",), self._variables)


def _same(value: Any) -> Any:
    return value


class _Limited(io.BytesIO):
    """A file in memory that refuses to grow beyond a size."""

    def __init__(self, most_bytes: float) -> None:
        super().__init__()
        self._most_bytes = most_bytes

    def write(self, data: Any, /) -> int:
        if self.tell() + memoryview(data).nbytes > self._most_bytes:
            raise pickle.PicklingError("it is too large")
        return super().write(data)


def dumps(function: Any, behaviour: Behaviour, most_bytes: float = math.inf) -> bytes:
    """Pickle a function with the helpers and the variables that `behaviour` found.

    A class that can be imported is still written by name. This may raise any exception.
    """
    namespaces = {key: _Namespace(*read) for key, read in behaviour.namespaces.items()}

    def reduced(value: Any) -> Any:
        if isinstance(value, types.FunctionType) and id(value.__globals__) in namespaces:
            code, namespace = marshal.dumps(value.__code__), namespaces[id(value.__globals__)]
            facts = {name: getattr(value, name) for name in _FUNCTION_FACTS} | vars(value)
            return _filled(_new_function, (code, namespace, value.__closure__), facts)
        if isinstance(value, types.ModuleType):
            if id(vars(value)) in namespaces:
                return _same, (namespaces[id(vars(value))],)
            return importlib.import_module, (value.__name__,)
        if isinstance(value, types.CellType):
            try:
                return _filled(_new_cell, (), {"cell_contents": value.cell_contents})
            except ValueError:  # It is not yet assigned.
                return _new_cell, ()
        if undecorated(value) is not value:
            return _jitted, (undecorated(value),)
        return NotImplemented

    try:
        # It can pickle a class from a script or a notebook.
        base: Any = importlib.import_module("cloudpickle").CloudPickler
    except ImportError:
        base = pickle.Pickler

    class Pickler(base):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            ours = reduced(value)
            if ours is NotImplemented and base is not pickle.Pickler:
                return super().reducer_override(value)
            return ours

    file = _Limited(most_bytes)
    Pickler(file, protocol=4).dump(function)
    return file.getvalue()
