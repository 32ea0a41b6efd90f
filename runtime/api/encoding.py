"""Values as msgpack. Sets and dicts are written sorted, so no byte depends on PYTHONHASHSEED."""

import copy
import dataclasses
from collections.abc import Iterable
from typing import Any, get_args, get_origin

import msgspec
import numpy as np


def as_list(value: Any) -> Any:
    if hasattr(value, "tolist"):  # NumPy's numbers and arrays
        return value.tolist()
    raise TypeError(
        f"a {type(value).__name__} cannot travel as msgpack; "
        "use numbers, text, bytes, None, NumPy's arrays, and tuples, lists and dicts of them"
    )


encode_quickly = msgspec.msgpack.Encoder(enc_hook=as_list, order="deterministic").encode
"""It raises `TypeError` for a dict whose keys are not all strings, which `encode` takes too."""
_encode_as_it_is = msgspec.msgpack.Encoder(enc_hook=as_list).encode


def encode(value: Any) -> bytes:
    try:
        return encode_quickly(value)
    except TypeError:
        return _encode_as_it_is(_in_order(value))


def plain(value: Any) -> Any:
    """A copy made of built-in types alone."""
    try:
        return msgspec.to_builtins(
            value, enc_hook=as_list, builtin_types=(bytes,), order="deterministic"
        )
    except TypeError:  # keys that are NumPy's, or of several types
        return msgspec.to_builtins(_in_order(value), enc_hook=as_list, builtin_types=(bytes,))


def _in_order(value: Any) -> Any:
    if isinstance(value, dict):
        items = {_as_key(key): item for key, item in value.items()}
        return {key: _in_order(items[key]) for key in _sorted(items)}
    if isinstance(value, set | frozenset):
        return _sorted(map(_as_key, value))
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_in_order, value))
    if isinstance(value, msgspec.Struct):
        value = copy.copy(value)
        for name in value.__struct_fields__:
            msgspec.structs.force_setattr(value, name, _in_order(getattr(value, name)))
    elif dataclasses.is_dataclass(value):
        return _in_order({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    return value


def _as_key(key: Any) -> Any:
    if isinstance(key, frozenset):
        return tuple(_in_order(key))
    if isinstance(key, tuple):
        return tuple(map(_as_key, key))
    return key.item() if isinstance(key, np.generic) else key


def _sorted(keys: Iterable[Any]) -> list[Any]:
    keys = list(keys)
    try:
        return sorted(keys)
    except TypeError:
        return sorted(keys, key=_encode_as_it_is)


def as_array(annotation: Any, items: Any) -> Any:
    """A field that is annotated as a NumPy array, from the nested lists in which it travelled."""
    if (get_origin(annotation) or annotation) is not np.ndarray:
        raise NotImplementedError(f"a field cannot be a {annotation}")
    named = [kind for dtype in get_args(annotation)[1:] for kind in get_args(dtype)]
    dtype = named[0] if named and named[0] in np.sctypeDict.values() else None
    array = np.array(items)
    if array.dtype.kind == "f" and array.size and array.max() >= 2**63:
        is_whole = all(type(item) is int and item >= 0 for item in np.array(items, object).flat)
        array = np.array(items, np.uint64) if is_whole else array  # NumPy had rounded them
    if dtype is None:
        return array
    if np.issubdtype(dtype, np.integer) and (array.astype(dtype) != array).any():
        raise TypeError(f"its numbers do not fit {dtype.__name__}")
    return array.astype(dtype)


def _is_frozen(struct: Any) -> bool:
    return bool((get_origin(struct) or struct).__struct_config__.frozen)


def is_immutable(info: Any, depth: int = 0) -> bool:
    about = msgspec.inspect
    match info:
        case about.StructType(cls=cls, fields=fields) if _is_frozen(cls):
            parts = [field.type for field in fields]
        case about.TupleType(item_types=parts) | about.UnionType(types=parts):
            pass
        case about.VarTupleType(item_type=part):
            parts = [part]
        case _:
            atoms = (about.IntType, about.FloatType, about.StrType, about.BytesType, about.BoolType)
            return isinstance(info, (*atoms, about.NoneType))
    return depth < 8 and all(is_immutable(part, depth + 1) for part in parts)  # it may recur
