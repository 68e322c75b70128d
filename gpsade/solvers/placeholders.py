"""What stands between double braces in a template: a variable or plain arithmetic, and perhaps a format."""

import ast
import difflib
import functools
import math
import numbers
import operator
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

PLACEHOLDER = re.compile(r"\{\{\s*([^{}\n]+?)\s*\}\}")
MAX_CHARACTERS = 20  # CalculiX, for one, reads no more of a field, and would drop the exponent
_FORMAT = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d{1,3})?(?P<digits>(?:\.\d{1,2})?[eEfFgGds]?)")
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*(?:\[\d+\])?")
_CONSTANTS = {"pi": math.pi}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in "sqrt exp log log10 sin cos tan asin acos atan atan2".split()},
    **{name: getattr(math, name) for name in "radians degrees floor ceil".split()},
    **{function.__name__: function for function in (abs, min, max, round)},
}


def _power(base: float, exponent: float) -> float:
    value = math.pow(base, exponent)  # overflows at once, where whole numbers would grow without end
    return int(base**exponent) if isinstance(base, int) and isinstance(exponent, int) and exponent >= 0 else value


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: _power, ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip
Values = Mapping[str, Any]


class FieldOverflow(ValueError):
    """A value is wider than its placeholder allows."""


def shortest(value: Any) -> str:
    """The shortest text that reads back exactly, with digits dropped if it would be too long."""
    text = str(value)
    if isinstance(value, float):
        for digits in range(16, 0, -1):
            if len(text) <= MAX_CHARACTERS:
                break
            text = f"{value:.{digits - 1}e}"
    return text


@dataclass(frozen=True)
class Placeholder:
    text: str
    names: frozenset[str]  # the variables that it uses
    bare: bool  # whether it is one variable, with no arithmetic
    value: Callable[[Values], Any]
    format: str

    @classmethod
    def of(cls, text: str, variables: Collection[str]) -> "Placeholder":
        """A variable's name may be any text, so names are tried before a format or arithmetic is looked for."""
        expression, spec = (text, "") if text in variables or ":" not in text else text.rsplit(":", 1)
        expression = expression.strip()
        if not _FORMAT.fullmatch(spec):
            raise ValueError(f"{{{{{text}}}}} has no format that is known. Write one as 8.3f, 12.4e, .6g or 5d")
        if expression in variables:
            return cls(text, frozenset([expression]), True, operator.itemgetter(expression), spec)
        value, names = _arithmetic(expression)
        for name in sorted(names - _CONSTANTS.keys()):
            if name not in variables:
                near = "".join(f" Did you mean {n}?" for n in difflib.get_close_matches(name, list(variables), 1))
                raise ValueError(
                    f"{{{{{text}}}}} has {name}, but the variables are {', '.join(list(variables)[:30])}.{near}"
                )
        return cls(text, frozenset(name for name in names if name in variables), False, value, spec)

    def write(self, values: Values) -> str:
        try:
            value = self.value(values)
            if not self.bare and not math.isfinite(value):
                raise ArithmeticError("it isn't finite")
            if self.format.endswith("d") and isinstance(value, float) and value.is_integer():
                value = int(value)
            if isinstance(value, float) and not self._part("digits"):
                value = float(shortest(value))
            text = format(value, self.format) if self.format else shortest(value)
        except (ArithmeticError, TypeError, ValueError) as error:
            raise ValueError(f"{{{{{self.text}}}}} can't be written for {self._given(values)}: {error}") from None
        if len(text) > (width := int(self._part("width") or len(text))):
            raise FieldOverflow(f"{{{{{self.text}}}}} is {text} for {self._given(values)}, which is wider than {width}")
        return text

    def seen(self, value: float) -> float:
        """A number as the solver will read it."""
        digits = self._part("digits")
        return value if digits in ("d", "s") else float(format(value, digits) if digits else shortest(value))

    @property
    def rounds(self) -> bool:
        return self._part("digits") not in ("", "d", "s")

    def _part(self, name: str) -> str:
        return _FORMAT.fullmatch(self.format)[name] or ""  # type: ignore[index]

    def _given(self, values: Values) -> str:
        return ", ".join(f"{name} = {values[name]!r}" for name in sorted(self.names))


@functools.lru_cache(4096)
def _arithmetic(expression: str) -> tuple[Callable[[Values], Any], set[str]]:
    """A function of the variables, and the names that it needs. It is built from the syntax tree; nothing is run."""
    words: list[str] = []
    names: set[str] = set()

    def stand_in(word: re.Match[str]) -> str:  # so that `lambda` and `x[0]` are names like any other
        words.append(word[0])
        return f"_{len(words) - 1}"

    def build(node: ast.expr) -> Callable[[Values], Any]:
        match node:
            case ast.Constant(value=int() | float() as number):
                return lambda _: number
            case ast.Name(id=place):
                names.add(name := words[int(place[1:])])
                return lambda values: _number(values[name] if name in values else _CONSTANTS[name])
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                function, parts = _OPERATORS[type(op)], [build(left), build(right)]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                function, parts = _OPERATORS[type(sign)], [build(operand)]
            case ast.Call(ast.Name(id=place), arguments, []) if words[int(place[1:])] in _FUNCTIONS:
                function, parts = _FUNCTIONS[words[int(place[1:])]], [build(argument) for argument in arguments]
            case _:
                raise SyntaxError
        return lambda values: function(*(part(values) for part in parts))

    try:
        return build(ast.parse(_NAME.sub(stand_in, expression).replace("^", "**"), mode="eval").body), names
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(
            f"{{{{{expression}}}}} is neither a variable nor arithmetic with + - * / ^ and {', '.join(_FUNCTIONS)}"
        ) from None


def _number(value: Any) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError("arithmetic needs numbers")
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def fill(text: str, values: Values) -> str:
    return PLACEHOLDER.sub(lambda match: Placeholder.of(match[1], values).write(values), text)
