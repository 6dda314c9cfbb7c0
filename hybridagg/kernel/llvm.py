"""The array interface as a tracer: it records the step as LLVM's vector code.

Values are numbered, so nothing that a user wrote appears in the code. The tracer itself merges
equal instructions, lifts invariant ones out of loops and drops unused ones. That leaves LLVM only
the code generation, which halves the time to compile.
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from hybridagg.kernel.compiler import Module
from hybridagg.kernel.lanes import NO, YES, Lane, Lanes, Rows, exp, flatten, refill

ROW_WIDTH = 4
_INTRINSICS = ("sqrt", "fabs", "floor", "ceil", "fmuladd")


class Value:
    """One instruction. `text` has a slot for the name of each operand."""

    __array_ufunc__ = None  # Makes numpy's scalars defer to the operators below.

    def __init__(self, tracer: "Tracer", kind: str, text: str, operands: Sequence[Any]) -> None:
        self.tracer, self.kind, self.text, self.operands = tracer, kind, text, list(operands)
        self.name, self.depth = f"%v{next(tracer.numbers)}", len(tracer.scopes) - 1

    def __neg__(self) -> Lane:
        return self.tracer.emit(self.kind, f"fneg {self.kind} {{}}", self)

    def __abs__(self) -> Lane:
        return self.tracer.call("fabs", self)

    def __invert__(self) -> Lane:
        return self.tracer.binary("xor", self, YES)


def _operator(name: str, reflected: bool) -> Callable[[Value, Lane], Lane]:
    return lambda a, b: a.tracer.binary(name, *((b, a) if reflected else (a, b)))


_ARITHMETIC = {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div", "rshift": "lshr"}
for _method, _name in (_ARITHMETIC | {"and": "and", "or": "or", "xor": "xor"}).items():
    setattr(Value, f"__{_method}__", _operator(_name, False))
    setattr(Value, f"__r{_method}__", _operator(_name, True))
for _method in ("lt", "le", "gt", "ge", "eq", "ne"):
    setattr(Value, f"__{_method}__", _operator(f"cmp {'uo'[_method != 'ne']}{_method}", False))


def _spell(value: Lane) -> str:
    """An operand. A mask has all 64 bits set, which is the form that the processor blends by."""
    if isinstance(value, Value | str):
        return value if isinstance(value, str) else value.name
    if isinstance(value, float):
        return f"splat (double 0x{struct.pack('>d', value).hex()})"
    return f"splat (i64 {-int(value) if isinstance(value, np.bool_) else value})"


@dataclass
class _Scope:
    """The body of a loop or a branch, as far as it is written."""

    is_loop: bool
    code: list[Value] = field(default_factory=list)
    known: dict[str, Value] = field(default_factory=dict)


class Tracer(Lanes):
    def __init__(self, arrays: Sequence[str], width: int) -> None:
        self.arrays, self.width, self.numbers = arrays, width, count()
        self.scopes, self.declared = [_Scope(True)], dict[str, str]()
        self._block: Lane = None

    def vector(self, element: str = "double") -> str:
        return f"<{self.width} x {element}>"

    def emit(self, kind: str, text: str, *operands: Lane) -> Value:
        """An instruction without side effects, placed outside every loop that it can leave."""
        key = text.format(*map(_spell, operands))
        depth = max((o.depth for o in operands if isinstance(o, Value)), default=0)
        for scope in self.scopes[depth:]:
            if key in scope.known:
                return scope.known[key]
        while depth + 1 < len(self.scopes) and not self.scopes[depth + 1].is_loop:
            depth += 1
        value = self.scopes[depth].known[key] = self.put(kind, text, *operands, depth=depth)
        return value

    def put(self, kind: str, text: str, *operands: Lane, depth: int = -1) -> Value:
        """An instruction that stays where it is. Without a kind, it has an effect and no value."""
        value = Value(self, kind, text, operands)
        value.depth = depth % len(self.scopes)
        self.scopes[depth].code.append(value)
        return value

    def binary(self, name: str, a: Lane, b: Lane) -> Lane:
        kind = (a if isinstance(a, Value) else b).kind
        if "double" in kind:
            a, b = (x if isinstance(x, Value) else float(x) for x in (a, b))
            name = "f" + name
        a, b = (np.bool_(x) if isinstance(x, bool) else x for x in (a, b))
        neutral = {"fadd": 0.0, "fmul": 1.0, "and": YES, "or": NO}.get(name)
        for one, other in ((a, b), (b, a)):
            if type(one) is type(neutral) and one == neutral:
                return other
            if name in ("and", "or") and (one is other or isinstance(one, np.bool_)):
                return one
        if name == "fsub" and isinstance(b, float) and b == 0:
            return a
        if "cmp" not in name:
            return self.emit(kind, f"{name} {kind} {{}}, {{}}", a, b)
        flags, mask = self.vector("i1"), self.vector("i64")
        holds = self.emit(flags, f"{name} {kind} {{}}, {{}}", a, b)
        return self.emit(mask, f"sext {flags} {{}} to {mask}", holds)

    def _flags(self, mask: Lane) -> Value:
        test = f"icmp slt {self.vector('i64')} {{}}, zeroinitializer"
        return self.put(self.vector("i1"), test, mask)

    def _kind(self, value: Lane) -> str:
        constant = self.vector("double" if isinstance(value, float) else "i64")
        return value.kind if isinstance(value, Value) else constant

    def _select(self, mask: Lane, then: Lane, otherwise: Lane) -> Lane:
        kind, wide, flags = self._kind(then), self.vector("i64"), self.vector("i1")
        # Flags are made anew for each use: kept across blocks, LLVM would pack and unpack them.
        test = f"{{0}}.if = icmp slt {wide} {{1}}, zeroinitializer\n"
        text = f"{test}{{0}} = select {flags} {{0}}.if, {kind} {{2}}, {kind} {{3}}"
        return self.emit(kind, text, "@", mask, then, otherwise)

    def call(self, function: str, *arguments: Lane) -> Lane:
        if not any(isinstance(argument, Value) for argument in arguments):
            return super().call(function, *arguments)
        if function == "exp":
            return exp(self, *arguments)
        kind = self.vector()
        if function in _INTRINSICS:
            return self._call(kind, f"llvm.{function}.v{self.width}f64", arguments)
        result: Lane = "poison"
        for lane in range(self.width):
            parts = [self._extract(argument, lane) for argument in arguments]
            text = f"insertelement {kind} {{}}, double {{}}, i32 {lane}"
            result = self.emit(kind, text, result, self._call("double", function, parts))
        return result

    def _call(self, kind: str, name: str, arguments: Sequence[Lane]) -> Value:
        self.declared[name] = f"declare {kind} @{name}({', '.join([kind] * len(arguments))})"
        slots = ", ".join([f"{kind} {{}}"] * len(arguments))
        return self.emit(kind, f"call {kind} @{name}({slots})", *arguments)

    def _extract(self, value: Lane, lane: int) -> Value:
        return self.emit("double", f"extractelement {self.vector()} {{}}, i32 {lane}", value)

    def fma(self, a: Lane, b: Lane, c: Lane) -> Lane:
        if any(isinstance(x, float) and x == plain for x, plain in ((a, 1), (b, 1), (c, 0))):
            return a * b + c
        traced = isinstance(a, Value) or isinstance(b, Value)
        return self.call("fmuladd", a, b, c) if traced else a * b + c

    def bits(self, value: Lane) -> Lane:
        kind = self.vector("i64")
        return self.emit(kind, f"bitcast {self.vector()} {{}} to {kind}", value)

    def from_bits(self, bits: Lane) -> Lane:
        return self.emit(self.vector(), f"bitcast {bits.kind} {{}} to {self.vector()}", bits)

    def lane(self) -> Lane:
        places = ", ".join(f"double {lane}.0" for lane in range(self.width))
        return self.emit(self.vector(), f"bitcast {self.vector()} <{places}> to {self.vector()}")

    def spread(self, scalar: Value) -> Value:
        kind, zeros = self.vector(), f"{self.vector('i32')} zeroinitializer"
        first = self.emit(kind, f"insertelement {kind} poison, double {{}}, i32 0", scalar)
        return self.emit(kind, f"shufflevector {kind} {{}}, {kind} poison, {zeros}", first)

    def whole(self, scalar: Value) -> Value:
        return self.emit("i64", "fptosi double {} to i64", scalar)

    def address(self, base: Lane, *offsets: Lane) -> Lane:
        for offset in offsets:
            base = self.emit("ptr", "getelementptr double, ptr {}, i64 {}", base, offset)
        return base

    def fetch(self, kind: str, address: Lane) -> Value:
        return self.put(kind, f"load {kind}, ptr {{}}, align 8", address)

    def write(self, address: Lane, value: Lane, depth: int = -1) -> None:
        text = f"store {self._kind(value)} {{}}, ptr {{}}, align 8"
        self.put("", text, value, address, depth=depth)

    def _field(self, row: int) -> Lane:
        table = self.address("%particles", str(row))
        return self.address(self.emit("ptr", "load ptr, ptr {}", table), self._block)

    def load(self, row: int) -> Lane:
        return self.fetch(self.vector(), self._field(row))

    def store(self, row: int, value: Lane) -> None:
        self.write(self._field(row), value)

    def _entry(self, array: str, index: Lane, lane: int) -> Value:
        traced = isinstance(index, Value)
        place = self.whole(self._extract(index, lane)) if traced else str(int(index))
        return self.emit("double", "load double, ptr {}", self.address(f"%{array}", place))

    def read(self, array: str, index: Lane) -> Lane:
        return self.spread(self._entry(array, index, 0))

    def gather(self, array: str, index: Lane) -> Lane:
        result = self.read(array, index)
        for lane in range(1, self.width if isinstance(index, Value) else 0):
            text = f"insertelement {result.kind} {{}}, double {{}}, i32 {lane}"
            result = self.emit(result.kind, text, result, self._entry(array, index, lane))
        return result

    def accumulate(self, array: str, index: int, value: Lane) -> None:
        name, kind = f"llvm.vector.reduce.fadd.v{self.width}f64", self.vector()
        self.declared[name] = f"declare double @{name}(double, {kind})"
        address = self.address(f"%{array}", str(index))
        text = f"call reassoc double @{name}(double {{}}, {kind} {{}})"
        self.write(address, self.put("double", text, self.fetch("double", address), value))

    def _any(self, mask: Lane) -> Value:
        packed = f"i{self.width}"
        bits = self.put(packed, f"bitcast {self.vector('i1')} {{}} to {packed}", self._flags(mask))
        return self.put("i1", f"icmp ne {packed} {{}}, 0", bits)

    def _loop(self, values: list[Lane], test: Callable[[], Value]) -> Iterator[None]:
        """`values` holds what is carried: the body reads it, and leaves its results there."""
        label = f"l{next(self.numbers)}"
        self.scopes.append(_Scope(True))
        self.put("", f"br label %{label}.in\n{label}.in:\nbr label %{label}\n{label}:")
        kinds = ["i64" if isinstance(value, str) else self._kind(value) for value in values]
        joins = f"[{{}}, %{label}.in], [{{}}, %{label}.again]"
        phis = [self.put(k, f"phi {k} {joins}", v) for k, v in zip(kinds, values, strict=True)]
        values[:] = phis
        self.put("", f"br i1 {{}}, label %{label}.do, label %{label}.out\n{label}.do:", test())
        yield
        self.put("", f"br label %{label}.again\n{label}.again:\nbr label %{label}\n{label}.out:")
        for phi, value in zip(phis, values, strict=True):
            phi.operands.append(value)
            phi.depth -= 1
        values[:] = phis
        self.scopes[-2].code += self.scopes.pop().code

    def counted(self, start: Lane, stop: Lane, step: int) -> Iterator[Value]:
        index = [start]
        for _ in self._loop(index, lambda: self.put("i1", "icmp slt i64 {}, {}", index[0], stop)):
            yield index[0]
            index[0] = self.put("i64", f"add i64 {{}}, {step}", index[0])

    def blocks(self) -> Iterator[None]:
        for self._block in self.counted("0", "%count", self.width):  # noqa: B020
            yield

    def while_any(self, condition: Callable[[], Lane], *carried: object) -> Iterator[None]:
        def test() -> Value:
            refill(values, *carried)
            stop = self.put("i64", "load volatile i64, ptr %stop")
            running = self.put("i1", "icmp eq i64 {}, 0", stop)
            return self.put("i1", "and i1 {}, {}", self._any(condition()), running)

        values = flatten(*carried)
        for _ in self._loop(values, test):
            yield
            values[:] = flatten(*carried)
        refill(values, *carried)

    def if_any(self, condition: Lane, *carried: object) -> Iterator[None]:
        if condition is NO:
            return
        label, before = f"b{next(self.numbers)}", flatten(*carried)
        self.scopes.append(_Scope(False))
        branch = f"br i1 {{}}, label %{label}.do, label %{label}.out\n{label}.do:"
        self.put("", f"br label %{label}\n{label}:\n{branch}", self._any(condition))
        yield
        self.put("", f"br label %{label}.end\n{label}.end:\nbr label %{label}.out\n{label}.out:")
        body, joins = self.scopes.pop(), f"[{{}}, %{label}], [{{}}, %{label}.end]"
        self.scopes[-1].code += body.code
        after = [
            old if new is old else self.put(kind, f"phi {kind} {joins}", old, new)
            for old, new in zip(before, flatten(*carried), strict=True)
            for kind in [self._kind(old)]
        ]
        refill(after, *carried)

    def rows(self, first: Lane, last: Lane) -> Iterator[Rows]:
        """Lane by lane, with vectors that run along the rows."""
        width = self.width
        for lane in self.counted("0", str(width), 1):
            rows = _TracedRows(self, lane)
            start = self.emit("i64", f"and i64 {{}}, -{ROW_WIDTH}", rows.whole(first))
            for row in self.counted(start, rows.whole(last), ROW_WIDTH):
                self.width, rows.start = ROW_WIDTH, row
                rows.index = self.spread(self.emit("double", "sitofp i64 {} to double", row))
                rows.index += self.lane()
                rows.own = (rows.index >= rows.pick(first)) & (rows.index < rows.pick(last))
                yield rows
                self.width = width

    def module(self) -> Module:
        """The code so far, without the instructions whose values nothing uses."""
        code = self.scopes[0].code
        used, pending = set[str](), [value for value in code if not value.kind]
        while pending:
            if (value := pending.pop()).name not in used:
                used.add(value.name)
                pending += [operand for operand in value.operands if isinstance(operand, Value)]
        arguments = "".join(f"ptr noalias %{array}, " for array in self.arrays)
        lines = [*self.declared.values(), f"define void @step({arguments}i64 %count) {{"]
        for value in (value for value in code if value.name in used):
            names = [value.name if o == "@" else o for o in map(_spell, value.operands)]
            assigned = f"{value.name} = " if value.kind and value.name not in names[:1] else ""
            lines.append(assigned + value.text.format(*names))
        functions = [name for name in self.declared if not name.startswith("llvm.")]
        return Module("\n".join([*lines, "ret void", "}"]), len(self.arrays), functions)


class _TracedRows(Rows):
    start: Value
    own: Lane

    def __init__(self, tracer: Tracer, lane: Value) -> None:
        self._tracer, self._lane, self._kind = tracer, lane, tracer.vector()
        self._spilled: dict[str, Lane] = {}

    def _slot(self, value: Lane) -> Lane:
        """Where this lane's number is: the vector goes to the stack before the loops begin."""
        xp, name = self._tracer, _spell(value)
        if name not in self._spilled:
            slot = Value(xp, "ptr", f"alloca {self._kind}, align 32", [])
            slot.depth = 0
            xp.scopes[0].code.insert(0, slot)
            text = f"store {self._kind} {{}}, ptr {{}}, align 32"
            xp.put("", text, value, slot, depth=self._lane.depth - 1)
            self._spilled[name] = xp.address(slot, self._lane)
        return self._spilled[name]

    def whole(self, value: Lane) -> Value:
        return self._tracer.whole(
            self._tracer.emit("double", "load double, ptr {}", self._slot(value))
        )

    def pick(self, value: Lane) -> Lane:
        xp = self._tracer
        return xp.spread(xp.fetch("double", self._slot(value))) if type(value) is Value else value

    def _place(self, array: str, offset: Lane) -> Lane:
        return self._tracer.address(f"%{array}", self.whole(offset), self.start)

    def read(self, array: str, offset: Lane) -> Lane:
        return self._tracer.fetch(self._tracer.vector(), self._place(array, offset))

    def clear(self, array: str, offset: Lane) -> None:
        self._tracer.write(self._place(array, offset), 0.0)

    def add(self, array: str, offset: Lane, value: Lane) -> None:
        total = self.read(array, offset) + self._tracer.where(self.own, value, 0.0)
        self._tracer.write(self._place(array, offset), total)
