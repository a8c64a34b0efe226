"""Transforms such as `log(x)` or `I(a / b)`, parsed into trees of plain tuples.

Python's parser sees only placeholders for names, and nothing is ever executed: a tree can hold
only the operations listed here. Trees are stored with fits, so their tags never change.
"""

import ast
import re
import warnings
from typing import Any, TypeAlias

from ..._base.checks import MAX_NESTING
from ..._base.errors import TruesizeError, suggestion

Tree: TypeAlias = tuple[Any, ...]
"""("column", name), ("number", value), ("text", value), ("lag" or "lead", tree, k),
("C", tree, base), ("event", time, start, base, first, last), or ("apply", NumPy function name,
*trees)."""

_NOT_IN_NAMES = r"\s`'\"~+\-*/^:,=<>!&|%(){}\[\]\\#;@$?"
NAME = rf"[^\d.{_NOT_IN_NAMES}][^{_NOT_IN_NAMES}]*"
QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""
_PIECE = re.compile(
    rf"(?P<quoted>{QUOTED})|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
    rf"|(?P<name>{NAME})(?P<role>\s*\(|\s*=(?!=))?|(?P<space>\s+)|(?P<stray>[#\\`'\"])"
)

_UNARY = "log log2 log10 log1p exp exp2 expm1 sqrt square abs sign floor ceil sin cos tan tanh"
_ARITY = dict.fromkeys([*_UNARY.split(), "arctan", "arcsinh"], 1)
_ARITY |= {"minimum": 2, "maximum": 2, "power": 2, "where": 3}
_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.FloorDiv: "floor_divide",
    ast.Mod: "mod",
    ast.BitAnd: "logical_and",
    ast.BitOr: "logical_or",
    ast.Invert: "logical_not",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
}
OPERATIONS = frozenset([*_ARITY, *_OPERATORS.values()])
_CONSTANTS = {"np.pi": 3.141592653589793, "np.e": 2.718281828459045, "True": 1.0, "False": 0.0}
_SHIFTS = ("lag", "lead", "diff")
_MOST_COLUMNS = 4_000
"""In one difference, since each doubles them."""
_TREATMENT = ("Treatment", "contr.treatment")


def parse_expression(text: str) -> tuple[str, Tree]:
    """The term's name, spaced as Python would print it, and its tree."""
    reader = _Reader(text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            source = _PIECE.sub(reader.disguise, text).replace("^", "**")
            node = ast.parse(source.strip(), mode="eval").body
    except TruesizeError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        remedy = "A range such as lag(x, 1:4) must be a term of its own." * (":" in text)
        raise reader.error("it is not a complete expression", remedy) from None
    tree = reader.tree(node, 0)
    if not columns_in(tree):
        raise reader.error("it uses no column")
    return re.sub(r"_(\d+)_", lambda m: reader.words[int(m[1])][1], ast.unparse(node)), tree


def columns_in(tree: Tree) -> list[str]:
    if tree[0] == "column":
        return [tree[1]]
    return [name for part in tree[1:] if isinstance(part, tuple) for name in columns_in(part)]


def lag_depth(tree: Tree, way: str = "lag") -> int:
    """How many periods back the tree reaches, or with `lead` how many ahead."""
    inner = max((lag_depth(part, way) for part in tree[1:] if isinstance(part, tuple)), default=0)
    if tree[0] not in ("lag", "lead"):
        return inner
    return max(0, inner + (tree[2] if tree[0] == way else -tree[2]))


def is_dated(tree: Tree) -> bool:
    """Whether it needs the rows' order in time."""
    return tree[0] in ("lag", "lead") or any(is_dated(p) for p in tree if isinstance(p, tuple))


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.words: list[tuple[Tree, str]] = []

    def error(self, cause: str, remedy: str = "") -> TruesizeError:
        remedy = remedy or "Check its spelling, and put names with spaces or signs in backticks."
        return TruesizeError(f"Cannot read {self.text!r:.200} in the formula: {cause}. {remedy}")

    def disguise(self, match: re.Match[str]) -> str:
        quoted, name = match["quoted"], match["name"]
        if match["stray"]:
            raise self.error(f"{match['stray']} is out of place")
        if quoted and quoted[0] == "`":
            self.words.append((("column", quoted[1:-1]), quoted[1:-1]))
        elif quoted:
            self.words.append((("text", quoted[1:-1]), repr(quoted[1:-1])))
        elif name in _CONSTANTS:
            self.words.append((("number", _CONSTANTS[name]), name))
        elif name:
            self.words.append((("column", name), name))
        else:
            return " " if match["space"] else match[0]
        return f" _{len(self.words) - 1}_{(match['role'] or '').strip()}"

    def word(self, placeholder: str | None) -> tuple[Tree, str]:
        if not (match := re.fullmatch(r"_(\d+)_", placeholder or "")):
            raise self.error("it is not arithmetic on columns")
        return self.words[int(match[1])]

    def tree(self, node: ast.expr, depth: int) -> Tree:
        if depth > 4 * MAX_NESTING:
            raise self.error("it is too long", "Compute it as a column of the data.")
        operands: list[ast.expr]
        operator: ast.AST
        match node:
            case ast.Name(id=placeholder):
                return self.word(placeholder)[0]
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e308:
                return ("number", float(value))
            case ast.Call(func=ast.Name(id=placeholder)):
                return self.call(self.word(placeholder)[1], node, depth + 1)
            case ast.BinOp():
                operator, operands = node.op, [node.left, node.right]
            case ast.UnaryOp():
                operator, operands = node.op, [node.operand]
            case ast.Compare(ops=[operator]):
                operands = [node.left, *node.comparators]
            case ast.Compare():
                raise self.error("it chains comparisons", "Write (a < x) & (x < b).")
            case _:
                raise self.error("it is not arithmetic on columns")
        if type(operator) not in _OPERATORS:
            raise self.error("it uses an operator that formulas do not have")
        return ("apply", _OPERATORS[type(operator)], *[self.tree(o, depth + 1) for o in operands])

    def call(self, name: str, node: ast.Call, depth: int) -> Tree:
        function = name.removeprefix("np.").removeprefix("numpy.")
        if name == "event":
            return self.event(node, depth)
        if function not in _ARITY and name not in ("I", "C", *_SHIFTS):
            hint = suggestion(function, ["I", "C", *_SHIFTS, "event", *_ARITY])
            raise self.error(f"{name!r} is not a function that formulas can call", hint)
        keywords = [self.word(keyword.arg)[1] for keyword in node.keywords]
        arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
        if name == "C":
            if len(node.args) == 0 or len(arguments) > 2 or keywords not in ([], ["contrasts"]):
                raise self.error("C takes a column", "Write C(x) or C(x, Treatment('base')).")
            base = self.base_level(arguments[1], depth) if len(arguments) == 2 else None
            return ("C", self.tree(arguments[0], depth), base)
        trees = [self.tree(argument, depth) for argument in arguments]
        if name in _SHIFTS:
            return self.shift(name, trees, keywords)
        arity = _ARITY.get(function, 1)
        if keywords or len(trees) != arity:
            raise self.error(f"{name} takes {arity} unnamed argument{'s' * (arity > 1)}")
        return trees[0] if name == "I" else ("apply", function, *trees)

    def shift(self, name: str, trees: list[Tree], keywords: list[str]) -> Tree:
        match trees, keywords:
            case [inner], []:
                periods = 1
            case [inner, ("number", k)], [] | ["k"] if k.is_integer() and k < 1e6:
                periods = int(k)
            case _:
                cause = f"{name} takes a column and a count of periods"
                raise self.error(cause, f"Write {name}(x, 2).")
        if name != "diff":
            return (name, inner, periods)
        if len(columns_in(inner)) > _MOST_COLUMNS:
            raise self.error("it is too long", "Compute it as a column of the data.")
        return ("apply", "subtract", inner, ("lag", inner, periods))

    def event(self, node: ast.Call, depth: int) -> Tree:
        usage = "Write event(year, start), or event(year, start, base=-1, first=-4, last=4)."
        periods: dict[str, float | None] = {"base": -1.0, "first": None, "last": None}
        for keyword in node.keywords:
            match self.word(keyword.arg)[1], self.tree(keyword.value, depth):
                case name, ("number", value) if name in periods:
                    periods[name] = value
                case name, ("apply", "negative", ("number", value)) if name in periods:
                    periods[name] = -value
                case _:
                    raise self.error("its options are the numbers base, first and last", usage)
        ordered = [p for name in ("first", "base", "last") if (p := periods[name]) is not None]
        if len(node.args) != 2 or ordered != sorted(ordered):
            raise self.error("it takes two columns, and a base between first and last", usage)
        columns = [self.tree(argument, depth) for argument in node.args]
        node.keywords = []  # They would only lengthen every dummy's name.
        return ("C", ("event", *columns, *periods.values()), periods["base"])

    def base_level(self, node: ast.expr, depth: int) -> str | float:
        match node:
            case ast.Call(func=ast.Name(id=name)) if self.word(name)[1] in _TREATMENT:
                values = [*node.args, *(keyword.value for keyword in node.keywords)]
                match [self.tree(value, depth) for value in values]:
                    case [("text" | "number", level)]:
                        return level
        raise self.error("only treatment coding is available", "Write C(x, Treatment('base')).")
