"""Formula text, split into a response, factors and the terms that multiply them."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache

from ..._base.checks import MAX_COEFFICIENTS, MAX_NESTING, MAX_TEXT_LENGTH, within_limit
from ..._base.errors import TruesizeError
from .algebra import Terms, expand_terms
from .expressions import NAME, QUOTED, Tree, is_dated, lag_depth, parse_expression

_TOKEN = re.compile(
    rf"\s*(?:(?P<call>{NAME}\s*\(|\{{)|(?P<name>{NAME})|`(?P<quoted>[^`]*)`"
    r"|(?P<symbol>\*\*|[-+*/:^~()]|[0-9]{1,9}(?![\w.])))"
)
_RANGE = re.compile(r"(lag|lead)\s*\((.+),\s*(?:k\s*=\s*)?(\d{1,6})\s*:\s*(\d{1,6})\s*\)", re.S)
_BRACKET = re.compile(rf"{QUOTED}|[(){{}}]")


@dataclass(frozen=True)
class Variable:
    label: str
    tree: Tree


@dataclass(frozen=True)
class Formula:
    response: Variable | None
    factors: tuple[Variable, ...]
    terms: Terms

    @cached_property
    def lag_depth(self) -> int:
        return max(map(lag_depth, self._trees), default=0)

    @cached_property
    def is_dated(self) -> bool:
        return any(map(is_dated, self._trees))

    @property
    def _trees(self) -> list[Tree]:
        return [variable.tree for variable in (*self.factors, self.response) if variable]


@lru_cache(maxsize=256)
def parse_formula(text: str, right_side_only: bool = False) -> Formula:
    within_limit("characters in the formula", len(text), MAX_TEXT_LENGTH)
    tokens = _tokens(text)
    if right_side_only and "~" not in tokens:
        tokens.insert(0, "~")
    if tokens.count("~") != 1:
        raise _error(text, "it needs exactly one ~", "Write it as 'y ~ x1 + x2'.")
    left, right = tokens[: tokens.index("~")], tokens[tokens.index("~") + 1 :]
    if left and right_side_only:
        raise _error(text, "it takes no left side here", "Write it as 'z1 + z2'.")
    response = left[0] if left and isinstance(left[0], Variable) else None
    if len(left) != (response is not None):
        raise _error(
            text,
            "the left side must be one variable",
            "Put a name with spaces in backticks and arithmetic in I(...), and give one formula "
            "for each response.",
        )
    _check_sequence(text, right)
    factors: dict[Tree, tuple[int, Variable]] = {}
    symbols: list[int | str] = [
        token
        if isinstance(token, str)
        else factors.setdefault(token.tree, (len(factors), token))[0]
        for token in right
    ]
    within_limit("variables in the formula", len(factors), MAX_COEFFICIENTS)
    terms = expand_terms(symbols, text)
    if not terms:
        raise _error(text, "it has no regressors", "Add one, or keep the intercept.")
    # A factor that was subtracted again must not cost the rows where it is missing.
    variables = [variable for _, variable in factors.values()]
    used = {old: new for new, old in enumerate(sorted({i for term in terms for i in term}))}
    renumbered = tuple(tuple(used[i] for i in term) for term in terms)
    return Formula(response, tuple(variables[i] for i in used), renumbered)


def _error(text: str, cause: str, remedy: str) -> TruesizeError:
    return TruesizeError(f"Cannot read the formula {text!r:.200}: {cause}. {remedy}")


def _tokens(text: str) -> list[Variable | str]:
    tokens: list[Variable | str] = []
    position, end = 0, len(text.rstrip())
    while position < end:
        match = _TOKEN.match(text, position)
        if match is None:
            raise _error(
                text,
                f"{text[position:].strip()[:20]!r} is out of place",
                "Write it as 'y ~ x1 + x2', with arithmetic in I(...) and any name that has "
                "signs or starts with a digit in backticks.",
            )
        position = match.end()
        if match["call"]:
            position = _closing(text, position)
            source = text[match.start("call") : position]
            tokens += _call(source.removeprefix("{").removesuffix("}"))
        elif match["symbol"]:
            tokens.append("**" if match["symbol"] == "^" else match["symbol"])
        else:
            name = match["name"] or match["quoted"]
            tokens.append(Variable(name, ("column", name)))
    return tokens


def _call(source: str) -> list[Variable | str]:
    """One variable, or for a range such as `lag(x, 1:4)` their sum in brackets."""
    if not (span := _RANGE.fullmatch(source)):
        return [Variable(*parse_expression(source))]
    way, inner, first, last = span[1], span[2], int(span[3]), int(span[4])
    if first > last:
        raise _error(source, "its range runs backwards", f"Write {last}:{first}.")
    within_limit(f"{way}s in the range", last - first + 1, MAX_COEFFICIENTS)
    texts = {0: inner, 1: f"{way}({inner})"}
    tokens: list[Variable | str] = []
    for k in range(first, last + 1):
        tokens += ["+", Variable(*parse_expression(texts.get(k, f"{way}({inner}, {k})")))]
    return ["(", *tokens[1:], ")"]


def _closing(text: str, start: int) -> int:
    """The position just past the bracket that closes the one before `start`."""
    depth = 1
    for match in _BRACKET.finditer(text, start):
        depth += (match[0] in "({") - (match[0] in ")}")
        within_limit("levels of brackets in the formula", depth, MAX_NESTING)
        if depth == 0:
            return match.end()
    raise _error(text, "a bracket is not closed", "Close it.")


def _check_sequence(text: str, tokens: list[Variable | str]) -> None:
    """Refuse what is not a formula, and what is one but surely means something else."""
    wants_value, depth = True, 0
    for position, token in enumerate(tokens):
        previous = tokens[position - 1] if position else "("
        following = tokens[position + 1] if position + 1 < len(tokens) else ")"
        is_number = isinstance(token, str) and token.isdigit()
        if isinstance(token, Variable) or is_number or token == "(":
            if not wants_value:
                raise _error(
                    text,
                    f"an operator is missing before {getattr(token, 'label', token)!r}",
                    "Join terms with +, and put a name with spaces in backticks.",
                )
            wants_value = token == "("
        elif wants_value and not (token in ("+", "-") and previous in ("(", "+")):
            raise _error(text, f"a term is missing before {token!r}", "Add it.")
        else:
            wants_value = token != ")"
        if token == "**" and previous != ")":
            raise _error(text, "a power here would leave x as it is", "Write I(x**2).")
        if previous == "**" and (not is_number or following == "**"):
            raise _error(text, "** needs one whole number after it", "Write (a + b + c)**2.")
        is_summand = previous in ("(", "+", "-") and following in (")", "+", "-")
        if is_number and previous != "**" and not (is_summand and token in ("0", "1")):
            raise _error(text, f"the number {token} is not a term", "Put arithmetic in I(...).")
        depth += (token == "(") - (token == ")")
        within_limit("levels of brackets in the formula", depth, MAX_NESTING)
        if depth < 0:
            break
    if depth:
        raise _error(text, "its brackets do not match", "Check them.")
    if wants_value:
        raise _error(text, "a term is missing at the end", "For a mean alone write 'y ~ 1'.")
