"""Users' text as sympy expressions: read by Python's parser, built from a whitelist, never run."""

import ast
import math
import numbers
import re
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import sympy

from hybridagg.errors import InputError, suggest
from hybridagg.files.wording import counted
from hybridagg.load import nodes
from hybridagg.load.size import MAX_NESTING, SizeCheck, check_exponent, too_deep
from hybridagg.load.system import Expression

MAX_LENGTH = 2000

Names = Mapping[str, Expression]
_Builder = Callable[..., Expression]


def _floor_quotient(left: Expression, right: Expression) -> Expression:
    return nodes.apply(sympy.floor, nodes.divide(left, right))


def _remainder(left: Expression, right: Expression) -> Expression:
    return nodes.subtract(left, nodes.multiply(right, _floor_quotient(left, right)))


_TYPESET = str.maketrans({"−": "-", "–": "-", "×": "*", "≤": "<=", "≥": ">="})
_CONSTANTS = {"inf": sympy.oo, "pi": nodes.number(math.pi)}
_ARITHMETIC: dict[type, _Builder] = {
    ast.Add: nodes.add,
    ast.Sub: nodes.subtract,
    ast.Mult: nodes.multiply,
    ast.Div: nodes.divide,
    ast.FloorDiv: _floor_quotient,
    ast.Mod: _remainder,
    ast.Pow: nodes.power,
}
_COMPARISONS = {
    ast.Lt: sympy.Lt,
    ast.LtE: sympy.Le,
    ast.Gt: sympy.Gt,
    ast.GtE: sympy.Ge,
    ast.Eq: sympy.Eq,
    ast.NotEq: sympy.Ne,
}
_FUNCTIONS: dict[str, _Builder] = {
    "min": partial(nodes.extreme, sympy.Min),
    "max": partial(nodes.extreme, sympy.Max),
    "abs": partial(nodes.apply, sympy.Abs),
    "ceil": partial(nodes.apply, sympy.ceiling),
    "sqrt": lambda x: nodes.power(x, sympy.S.Half),
    **{
        name: partial(nodes.apply, getattr(sympy, name))
        for group in ("exp log floor sign", "sin cos tan asin acos atan atan2 sinh cosh tanh")
        for name in group.split()
    },
}


def parse_expression(value: Any, names: Names) -> Expression:
    """A text, a number or a sympy object, as an expression with a numeric value."""
    result = parse_definition(value, names)
    if nodes.is_condition(result):
        raise InputError(
            f"{_quote(value)} is a condition, but a number is needed",
            "Write it as: a if condition else b",
        )
    return result


def parse_condition(value: Any, names: Names) -> Expression:
    """A text or a sympy object, as comparisons joined by `And`, `Or` and `Not`."""
    return nodes.condition(parse_definition(value, names), _quote(value))


def parse_definition(value: Any, names: Names) -> Expression:
    """An expression or a condition, whichever it is."""
    check = SizeCheck()
    if isinstance(value, str):
        return _build(syntax_tree(value), names, check, 0)
    if isinstance(value, sympy.Basic):
        return check(nodes.rebuild(check(value), lambda symbol: _resolve(symbol.name, names)))
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return _number(value)
    raise InputError(
        f"{_quote(value)} is neither a number nor an expression",
        'Write a number, or an expression in quotation marks such as "2 * x" or "x >= 1"',
    )


def names_in(value: Any) -> set[str]:
    """The names that a value reads, before it is known whether they are declared."""
    if isinstance(value, sympy.Basic):
        return {str(name) for name in SizeCheck()(value).free_symbols}
    if not isinstance(value, str):
        return set()
    parts = list(ast.walk(syntax_tree(value)))
    called = {part.func for part in parts if isinstance(part, ast.Call)}
    return {part.id for part in parts if isinstance(part, ast.Name) and part not in called}


def _quote(value: Any) -> str:
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:57] + "...")
    return "This value"


def syntax_tree(text: str, longest: float = MAX_LENGTH) -> ast.expr:
    if len(text) > longest:
        raise InputError(f"The expression is longer than {MAX_LENGTH} characters", "Shorten it")
    # A comment ends with its line; after that, line breaks are only spaces.
    line = " ".join(word for row in text.splitlines() for word in row.partition("#")[0].split())
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(line.translate(_TYPESET), mode="eval").body
    except (RecursionError, MemoryError):
        raise too_deep() from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise too_deep() from None
        cause = f"{_quote(text)} cannot be read as an expression"
        raise InputError(cause, _syntax_fix(line)) from None


def _syntax_fix(line: str) -> str:
    if re.search(r"&&|\|\|", line):
        return "Join conditions with the words and, or"
    if re.search(r"(?<![<>=!])=(?!=)", line):
        return "Write a comparison with >= or <="
    if re.search(r"(?<![\w.])[\d.]+(?:e[+-]?\d+)?+ ?(?!(?:if|else|and|or)\b)[A-Za-z°]", line):
        return "Write * between a number and a name. A number has no unit inside an expression"
    return "Check its brackets and operators, as in: 2 * (a - b)**2 if a >= b else 0"


def _number(value: Any) -> Expression:
    try:
        return nodes.number(float(value))
    except OverflowError:
        raise InputError("A number is too large", "Keep it below 1e308, or write inf") from None


def _resolve(name: str, names: Names) -> Expression:
    if name in names:
        return names[name]
    if name in _CONSTANTS:
        return _CONSTANTS[name]
    fix = suggest(name, names) if names else "Write a number"
    raise InputError(f"The name {_quote(name)} is not declared, or cannot be used here", fix)


def _build(node: ast.expr, names: Names, check: SizeCheck, depth: int) -> Expression:
    if depth > MAX_NESTING:
        raise too_deep()
    build = partial(_build, names=names, check=check, depth=depth + 1)
    return check(_translate(node, names, build, check))


def _translate(node: ast.expr, names: Names, build: _Builder, check: SizeCheck) -> Expression:
    match node:
        case ast.Constant(value=bool() as value):
            fix = "Write a comparison, such as x >= 0, where a condition is needed, and else 1 or 0"
            raise InputError(f"'{value}' is neither a comparison nor a number", fix)
        case ast.Constant(value=int() | float() as value):
            return _number(value)
        case ast.Name(id=name):
            return _resolve(name, names)
        case ast.BinOp():
            return _arithmetic(node, build, check)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return nodes.negate(nodes.numeric(build(operand)))
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return nodes.numeric(build(operand))
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return nodes.opposite(nodes.condition(build(operand)))
        case ast.BoolOp(op=operator, values=parts):
            join = nodes.all_of if isinstance(operator, ast.And) else nodes.any_of
            return join(*(nodes.condition(build(part)) for part in parts))
        case ast.Compare(ops=operators) if all(type(op) in _COMPARISONS for op in operators):
            sides = [nodes.numeric(build(side)) for side in (node.left, *node.comparators)]
            kinds = [_COMPARISONS[type(op)] for op in operators]
            return nodes.all_of(*map(nodes.apply, kinds, sides, sides[1:]))
        case ast.IfExp(test=when, body=then, orelse=otherwise):
            return nodes.either(nodes.condition(build(when)), build(then), build(otherwise))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _function(name, len(arguments))(*(nodes.numeric(build(a)) for a in arguments))
        case ast.Tuple():
            raise InputError("The expression has a stray comma", "Write decimals with a point")
    raise InputError(
        "This is Python code, which an expression cannot hold",
        "Use only numbers, declared names, arithmetic, comparisons, and, or, not, if-else and "
        "functions such as min and exp",
    )


def _arithmetic(node: ast.expr, build: _Builder, check: SizeCheck) -> Expression:
    # A long sum leans left in the syntax tree, but is not nested in the user's eyes.
    chain = []
    while isinstance(node, ast.BinOp):
        chain.append(node)
        node = node.left
    result = nodes.numeric(build(node))
    for link in reversed(chain):
        if isinstance(link.op, ast.BitXor):
            raise InputError("The sign ^ is not an operator here", "Write a power as x**2")
        if type(link.op) not in _ARITHMETIC:
            raise InputError(
                "Only + - * / ** // and % are operators", "Join conditions with 'and' and 'or'"
            )
        right = nodes.numeric(build(link.right))
        if isinstance(link.op, ast.Pow) and right.is_Number:
            check_exponent(float(right))
        if isinstance(link.op, ast.Div | ast.FloorDiv | ast.Mod) and right is sympy.S.Zero:
            raise InputError("The expression divides by zero", "Change the divisor")
        result = check(_ARITHMETIC[type(link.op)](result, right))
    return result


def _function(name: str, count: int) -> _Builder:
    if name not in _FUNCTIONS:
        raise InputError(f"The function {_quote(name)} is unknown", suggest(name, _FUNCTIONS))
    if name in ("min", "max"):
        if count < 2:
            raise InputError(f"{name} takes two or more arguments", f"Write {name}(a, b)")
    elif count != (needed := 2 if name == "atan2" else 1):
        raise InputError(f"{name} is given {counted(count, 'argument')}", f"Give it {needed}")
    return _FUNCTIONS[name]
