"""A part of a stream's state: named fields that Python and compiled code both read as attributes.

Compiled code holds a part as a pointer to its table: d, the padded width, then an address and a
length for each field. A subclass only adds entries, so a kernel written for a base class works on
any subclass, and calls the subclass's own `@compiled` methods. A part may own others: see `child`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, ClassVar, Self, TypeVar, get_type_hints

import numpy as np
from numpy.typing import NDArray

from driftgraph.numerics import Array
from driftgraph.numerics.compiler import addressable, inlined
from driftgraph.numerics.simd import LANES
from driftgraph.online.kernels import lowering

F = TypeVar("F", bound=Callable[..., float])
P = TypeVar("P", bound="Part")
Indices = NDArray[np.intp]
FINITE = (-float(np.finfo(float).max), float(np.finfo(float).max))
# The range from none to all of the samples seen.
COUNT = (0.0, math.inf)


def padded(d: int) -> int:
    return -(-d // LANES) * LANES


@lru_cache(maxsize=16)
def upper_triangle(d: int, hollow: bool = False) -> NDArray[np.bool_]:
    return ~np.tri(d, k=hollow - 1, dtype=bool)


class Field:
    """A stored field is refused on loading if it is not `within` this range."""

    form: ClassVar[str]
    index: int

    def __init__(
        self, initial: float = 0.0, within: tuple[float, float] | None = None, stored: bool = True
    ) -> None:
        self.initial, self.within, self.stored = initial, within, stored

    def size(self, d: int) -> int:
        return 0

    def room(self, d: int) -> int:
        return self.size(d)

    def kept(self, part: Part) -> Array:
        """A view of the numbers that last from one call to the next, without padding."""
        return part.memory[part.starts[self.index] :][: self.size(part.d)]

    def follow(self, new: Part, old: Part, places: Indices, origins: Indices) -> None:
        """Copy what `old` holds about the variables at `origins` to their `places` in `new`."""
        self.kept(new)[:] = self.kept(old)


class Number(Field):
    form = "number"

    def size(self, d: int) -> int:
        return 1

    def __get__(self, part: Any, owner: Any = None) -> float:
        return part.memory.item(part.starts[self.index])

    def __set__(self, part: Part, value: float) -> None:
        part.memory[part.starts[self.index]] = value


class Setting(Number):
    """A number that `configure` derives from the parameters."""

    def __init__(self) -> None:
        super().__init__(stored=False)


class Numbers(Field):
    """A vector of `length(d)` numbers. If that varies with d, its part cannot follow new nodes."""

    form = "vector"

    def __init__(self, length: Callable[[int], int], **options: Any) -> None:
        super().__init__(**options)
        self.length = length

    def size(self, d: int) -> int:
        return self.length(d)

    def __get__(self, part: Any, owner: Any = None) -> Array:
        return self.kept(part)


class Pairs(Numbers):
    """A number for each ordered pair of variables, row after row, in so many `layers`."""

    def __init__(self, layers: int = 1, **options: Any) -> None:
        super().__init__(lambda d: layers * d * d, **options)
        self.layers = layers

    def follow(self, new: Part, old: Part, places: Indices, origins: Indices) -> None:
        target, source = (self.kept(p).reshape(self.layers, p.d, p.d) for p in (new, old))
        target[:, places[:, None], places] = source[:, origins[:, None], origins]


class Upper(Numbers):
    """A number for each pair, in the order of `np.triu_indices(d, 1)`."""

    def __init__(self, **options: Any) -> None:
        super().__init__(lambda d: d * (d - 1) // 2, **options)

    def follow(self, new: Part, old: Part, places: Indices, origins: Indices) -> None:
        _follow_triangle(self, new, old, places, origins, hollow=True)


@inlined
def place(d: int, i: int, j: int) -> int:
    """Of two different variables' entry in an `Upper`."""
    low, high = min(i, j), max(i, j)
    return low * (2 * d - low - 3) // 2 + high - 1


class Each(Field):
    """A row of `width` numbers for each variable."""

    form = "table"

    def __init__(self, width: int, **options: Any) -> None:
        super().__init__(**options)
        self.width = width

    def size(self, d: int) -> int:
        return d * self.width

    def __get__(self, part: Any, owner: Any = None) -> Array:
        return self.kept(part).reshape(-1, self.width)

    def follow(self, new: Part, old: Part, places: Indices, origins: Indices) -> None:
        self.__get__(new)[places] = self.__get__(old)[origins]


class Row(Field):
    """A number for each variable. Kernels see it padded with zeros, which must stay zero."""

    form = "vector"

    def room(self, d: int) -> int:
        return padded(d)

    def size(self, d: int) -> int:
        return d

    def __get__(self, part: Any, owner: Any = None) -> Array:
        return self.kept(part)

    def follow(self, new: Part, old: Part, places: Indices, origins: Indices) -> None:
        self.kept(new)[places] = self.kept(old)[origins]


class Square(Field):
    """Scratch space of d padded rows, which only exists while a kernel runs."""

    form = "matrix"

    def __init__(self) -> None:
        super().__init__(stored=False)

    def __get__(self, part: Any, owner: Any = None) -> Array:
        raise AttributeError("scratch space only exists while a kernel runs")


class Symmetric(Field):
    """A matrix that is kept half-vectorised. Kernels see it in full, and Python gets a copy."""

    form = "matrix"

    def size(self, d: int) -> int:
        return d * (d + 1) // 2

    def __get__(self, part: Any, owner: Any = None) -> Array:
        upper, matrix = upper_triangle(part.d), np.zeros((part.d, part.d))
        matrix[upper] = matrix.T[upper] = self.kept(part)
        return matrix

    def __set__(self, part: Part, matrix: Array) -> None:
        self.kept(part)[:] = matrix[upper_triangle(part.d)]

    def follow(self, new: Part, old: Part, places: Indices, origins: Indices) -> None:
        _follow_triangle(self, new, old, places, origins, hollow=False)


def _follow_triangle(
    field: Field, new: Part, old: Part, places: Indices, origins: Indices, hollow: bool
) -> None:
    def positions(d: int, nodes: Indices) -> Indices:
        i, j = np.sort(nodes[np.array(np.triu_indices(len(nodes), hollow))], axis=0)
        return i * (2 * (d - hollow) - i - 1) // 2 + j - hollow

    field.kept(new)[positions(new.d, places)] = field.kept(old)[positions(old.d, origins)]


class _Method(Field):
    form = "method"

    def __init__(self, function: Callable[..., float]) -> None:
        super().__init__(stored=False)
        self.function = function
        self._compiled: Any = None

    def __set_name__(self, owner: type[Part], name: str) -> None:
        self.owner = owner

    def address(self) -> int:
        if self._compiled is None:
            *arguments, _ = get_type_hints(self.function).values()
            kinds = [lowering.type_of(kind) for kind in (self.owner, *arguments)]
            self._compiled = addressable(self.function, *kinds)
        return self._compiled.address


def compiled(method: F) -> F:
    """A method for kernels to call. It takes parts and floats, and gives a float."""
    return _Method(method)  # type: ignore[return-value]


class Part:
    fields: ClassVar[dict[str, Field]] = {}
    d: int

    def __init_subclass__(cls) -> None:
        own = {name: field for name, field in vars(cls).items() if isinstance(field, Field)}
        cls.fields = cls.fields | own
        for index, (name, field) in enumerate(cls.fields.items()):
            field.index = index
            if field.form == "method":
                lowering.declare_method(name)

    def __init__(self, d: int) -> None:
        self.d = d
        self.starts, self.spans, table, initial = _layout(type(self), d)  # type: ignore[arg-type]
        memory = np.zeros(table[1:, 1].sum() + LANES)
        # Rows that start on a cache line load and store faster.
        address = memory.ctypes.data
        skipped = -(address // 8) % LANES
        self.memory, self.table = memory[skipped:], table.copy()
        self.table[1:, 0] += address + 8 * skipped
        self.address = self.table.ctypes.data
        for span, value in initial:
            self.memory[span] = value
        self.owned: dict[str, Part] = {}  # Under names such as "clock" and "monitors.level".
        for field in self.fields.values():
            if isinstance(field, _Child | _Children):
                self.owned |= field.build(self)

    def copy(self) -> Self:
        """The same numbers and settings, with no links."""
        other = type(self)(self.d)
        other._copy_from(self)
        return other

    def _copy_from(self, old: Part) -> None:
        size = min(len(old.memory), len(self.memory))
        self.memory[:size] = old.memory[:size]
        for name, part in self.owned.items():
            part._copy_from(old.owned[name])

    @property
    def nbytes(self) -> int:
        return self.memory.nbytes + sum(part.nbytes for part in self.owned.values())

    def reset(self) -> None:
        """Forget all that was learned, and keep the settings."""
        for name, span in self.spans.items():
            self.memory[span] = self.fields[name].initial
        for part in self.owned.values():
            part.reset()

    def take_over(self, old: Part) -> None:
        """Go on from the stored fields of a part that this one extends."""
        stored = self.stored()
        for name, values in old.stored().items():
            stored[name][:] = values

    def take_nodes(self, old: Part, places: Indices, origins: Indices) -> None:
        """Go on from a part of other variables, unless a field cannot be told apart by variable."""
        stored = [field for field in self.fields.values() if field.stored]
        if all(type(field) is not Numbers or field.size(1) == field.size(2) for field in stored):
            for field in stored:
                field.follow(self, old, places, origins)
        for name, part in self.owned.items():
            part.take_nodes(old.owned[name], places, origins)

    def configure(self, params: dict[str, Any]) -> None:
        """Set the settings, from parameters that have been checked and resolved.

        An owner that overrides this calls it, to reach its children.
        """
        for part in self.owned.values():
            part.configure(params)

    def stored(self) -> dict[str, Array]:
        """Views of the fields that are stored, a child's under names such as "clock.step"."""
        stored = {name: self.memory[span] for name, span in self.spans.items()}
        for role, part in self.owned.items():
            stored |= {f"{role}.{name}": values for name, values in part.stored().items()}
        return stored

    def is_sound(self, seen: float) -> bool:
        """Whether a stream of `seen` samples could have reached these numbers."""
        for name, span in self.spans.items():
            if within := (field := self.fields[name]).within:
                values = self.memory[span]
                low, high = (0, seen) if within is COUNT else within
                sound = (low <= values) & (values <= high)
                if not (sound | np.isnan(values) if math.isnan(field.initial) else sound).all():
                    return False
        return all(part.is_sound(seen) for part in self.owned.values())

    def load_methods(self, skipped: tuple[str, ...] = ()) -> None:
        """Compile the methods, or load them from the cache."""
        for name, field in self.fields.items():
            if isinstance(field, _Method) and name not in skipped:
                self.table[1 + field.index, 0] = field.address()
        for part in self.owned.values():
            part.load_methods(skipped)

    def matrices(self) -> list[tuple[int, int]]:
        """For each matrix, where its address goes, and where it is kept (0 for scratch space)."""
        memory = self.memory.ctypes.data
        return [
            (self.address + 16 * (1 + k), memory + 8 * self.starts[k] if field.stored else 0)
            for k, field in enumerate(self.fields.values())
            if field.form == "matrix"
        ] + [matrix for part in self.owned.values() for matrix in part.matrices()]


class _Link(Field):
    form = "part"

    def __init__(self, kind: type[Part]) -> None:
        super().__init__(stored=False)
        self.kind = kind

    def __set_name__(self, owner: type[Part], name: str) -> None:
        self.name = name

    def __set__(self, part: Part, other: Part) -> None:
        vars(part)[self.name] = other
        part.table[1 + self.index, 0] = other.address


def link(kind: type[P]) -> P:
    """A field that holds another part, of this class or a subclass."""
    return _Link(kind)  # type: ignore[return-value]


class _Child(_Link):
    def build(self, owner: Part) -> dict[str, Part]:
        self.__set__(owner, part := self.kind(owner.d))
        return {self.name: part}


def child(kind: type[P]) -> P:
    """A field that owns a part, which is built, configured, stored and copied with its owner.

    Kernels read it like a `link`. One that a stored state lacks starts afresh.
    """
    return _Child(kind)  # type: ignore[return-value]


class _Children(_Link):
    form = "parts"

    def __init__(self, role: type[Part], kinds: Mapping[str, type[Part]]) -> None:
        super().__init__(role)
        self.kinds = kinds

    def build(self, owner: Part) -> dict[str, Part]:
        vars(owner)[self.name] = parts = {name: kind(owner.d) for name, kind in self.kinds.items()}
        addresses = np.array([part.address for part in parts.values()], dtype=np.int64)
        vars(owner)[f"_{self.name}"], owner.table[1 + self.index, 0] = (
            addresses,
            addresses.ctypes.data,
        )
        return {f"{self.name}.{name}": part for name, part in parts.items()}


def children(role: type[P], kinds: Mapping[str, type[P]]) -> Any:
    """A field that owns a part of each of these subclasses of `role`, as `child` owns one.

    Python sees a dict. Kernels see a tuple in the same order, with the role's fields and methods:
    `for monitor in part.monitors: monitor.update(inputs)`, or `part.monitors[k]` for any k.
    """
    return _Children(role, kinds)


@lru_cache(maxsize=256)
def _layout(kind: type[Part], d: int) -> tuple[list[int], dict[str, slice], Any, list[Any]]:
    """Each field's start, the stored ones' spans, a table of offsets, and the initial values."""
    fields, starts, end = list(kind.fields.values()), [0] * len(kind.fields), 0
    # Padded rows come first, to stay aligned.
    for field in sorted(fields, key=lambda field: not isinstance(field, Row)):
        starts[field.index], end = end, end + field.room(d)
    spans = [
        slice(start, start + field.size(d)) for start, field in zip(starts, fields, strict=True)
    ]
    table = [(d, padded(d)), *((8 * starts[field.index], field.room(d)) for field in fields)]
    return (
        starts,
        {name: spans[field.index] for name, field in kind.fields.items() if field.stored},
        np.array(table, dtype=np.int64),
        [(spans[field.index], field.initial) for field in fields if field.initial],
    )
