"""Teaches Numba to read and write the fields of a part, and to call its methods."""

from __future__ import annotations

from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.extending import models, register_model
from numba.np.arrayobj import populate_array

from driftgraph.numerics.compiler import intrinsic

_INTEGER, _FLOAT = ir.IntType(64), ir.DoubleType()
_TYPES = {"number": types.float64, "vector": types.float64[::1], "matrix": types.float64[:, ::1]}
_TYPES["table"] = _TYPES["matrix"]


class _PartType(types.Type):
    def __init__(self, kind: Any) -> None:
        self.kind = kind
        super().__init__(f"{kind.__module__}.{kind.__qualname__}")


register_model(_PartType)(models.OpaqueModel)


def type_of(kind: type) -> Any:
    return types.float64 if kind is float else _PartType(kind)


def opener(kind: type) -> Any:
    """An intrinsic that gives the part of this class whose table is at an address."""

    @intrinsic
    def open_part(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], ir.IntType(8).as_pointer())

        return _PartType(kind)(types.int64), generate

    return open_part


@intrinsic
def floats_at(typing: Any, address: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _array(context, builder, builder.inttoptr(args[0], _FLOAT.as_pointer()), args[1:])

    return _TYPES["vector"](types.int64, types.int64), generate


@intrinsic
def store_at(typing: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[1], builder.inttoptr(args[0], _INTEGER.as_pointer()))
        return context.get_dummy_value()

    return types.void(types.int64, types.int64), generate


def _array(context: Any, builder: Any, data: Any, shape: Any) -> Any:
    item = _INTEGER(8)
    strides = [builder.mul(size, item) for size in shape[1:]] + [item]
    array = context.make_array(types.Array(types.float64, len(shape), "C"))(context, builder)
    return populate_array(array, data, shape, strides, item, meminfo=None)._getvalue()


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _PartType

    def generic_resolve(self, part: _PartType, name: str) -> Any:  # type: ignore[override]
        if name == "d":
            return types.int64
        if (field := part.kind.fields.get(name)) is None:
            return None
        if field.form == "method":
            return types.BoundFunction(declare_method(name), part)
        if field.form == "parts":
            return types.UniTuple(_PartType(field.kind), len(field.kinds))
        return _PartType(field.kind) if field.form == "part" else _TYPES[field.form]


def _entry(builder: Any, table: Any, row: int, column: int) -> Any:
    table = builder.bitcast(table, _INTEGER.as_pointer())
    return builder.load(builder.gep(table, [_INTEGER(2 * row + column)]))


def _address(builder: Any, part: _PartType, table: Any, name: str, kind: Any = _FLOAT) -> Any:
    address = _entry(builder, table, 1 + part.kind.fields[name].index, 0)
    return builder.inttoptr(address, kind.as_pointer())


@lower_getattr_generic(_PartType)
def _get(context: Any, builder: Any, part: _PartType, table: Any, name: str) -> Any:
    if name == "d":
        return _entry(builder, table, 0, 0)
    field = part.kind.fields[name]
    if field.form == "part":
        return _address(builder, part, table, name, ir.IntType(8))
    if field.form == "parts":
        addresses = ir.ArrayType(ir.IntType(8).as_pointer(), len(field.kinds))
        return builder.load(_address(builder, part, table, name, addresses))
    data = _address(builder, part, table, name)
    if field.form == "number":
        return builder.load(data)
    if field.form == "table":
        return _array(context, builder, data, [_entry(builder, table, 0, 0), _INTEGER(field.width)])
    places = [(0, 0), (0, 1)] if field.form == "matrix" else [(1 + field.index, 1)]
    return _array(context, builder, data, [_entry(builder, table, *place) for place in places])


@lower_setattr_generic(_PartType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    if signature.args[0].kind.fields[name].form != "number":
        raise TypeError(f"{name} is not a number: write into it instead")
    value = context.cast(builder, args[1], signature.args[1], types.float64)
    builder.store(value, _address(builder, signature.args[0], args[0], name))


@cache
def declare_method(name: str) -> Any:
    """Let kernels call the method of this name on any part that has one, through its table."""

    class Call(AbstractTemplate):
        key = (_PartType, name)
        this: _PartType

        def generic(self, args: Any, keywords: Any) -> Any:
            kinds = (arg if isinstance(arg, _PartType) else types.float64 for arg in args)
            return types.float64(*kinds).replace(recvr=self.this)

    @lower_builtin(Call.key, _PartType, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function = ir.FunctionType(_FLOAT, [value.type for value in args])
        return builder.call(_address(builder, signature.args[0], args[0], name, function), args)

    return Call
