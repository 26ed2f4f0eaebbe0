"""The syntax of expressions: text to a tree, never through Python's own parser.

A tree is a float, a name, or a tuple of an operation and its operands.
"""

import math
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, TypeAlias

from senseloop.engine import limits

Tree: TypeAlias = float | str | tuple[Any, ...]

NAME = re.compile(r"[^\W\d]\w*")
KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=!]=|\S")
_END = ""


@lru_cache(maxsize=4096)
def parse(text: str) -> Tree:
    """The tree of an expression. Raises ValueError with the cause and a remedy."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ValueError(
            f"the expression is over the limit of {limits.EXPRESSION_CHARACTERS:,} characters. "
            "Name its parts under `let` or `parameters`."
        )
    parser = _Parser(text)
    tree = parser.conditional()
    parser.expect(_END)
    return tree


def subtrees(tree: Tree) -> Iterator[Tree]:
    yield tree
    if isinstance(tree, tuple):
        for operand in tree[1:]:
            yield from subtrees(operand)


def names(tree: Tree) -> list[str]:
    """The names that a tree reads, in order of appearance."""
    return list(dict.fromkeys(part for part in subtrees(tree) if isinstance(part, str)))


class _Parser:
    """Recursive descent, from the loosest binding to the tightest."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [_END, *reversed(_TOKEN.findall(text.replace("−", "-")))]
        self.depth = 0

    def take(self, *options: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in options else None

    def expect(self, token: str) -> None:
        if self.take(token) is None:
            raise self.unexpected(f"'{token}'" if token else "an operator such as *")

    def nested(self, rule: Callable[[], Tree]) -> Tree:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise ValueError(
                f"the expression nests past the limit of {limits.EXPRESSION_DEPTH} levels. "
                "Name its parts under `let` or `parameters`."
            )
        tree = rule()
        self.depth -= 1
        return tree

    def conditional(self) -> Tree:
        value = self.chain("or", lambda: self.chain("and", self.negation))
        if not self.take("if"):
            return value
        condition = self.nested(self.conditional)
        self.expect("else")
        return ("if", condition, value, self.nested(self.conditional))

    def chain(self, word: str, rule: Callable[[], Tree]) -> Tree:
        operands = [rule()]
        while self.take(word):
            operands.append(rule())
        return (word, *operands) if len(operands) > 1 else operands[0]

    def negation(self) -> Tree:
        if self.take("not"):
            return ("not", self.nested(self.negation))
        left = self.sum()
        tests = []
        while operator := self.take(*COMPARISONS):
            tests.append((operator, left, left := self.sum()))
        return ("and", *tests) if len(tests) > 1 else tests[0] if tests else left

    def sum(self) -> Tree:
        terms = [self.product()]
        while operator := self.take("+", "-"):
            terms.append(self.product() if operator == "+" else ("-", self.product()))
        return ("+", *terms) if len(terms) > 1 else terms[0]

    def product(self) -> Tree:
        """Flat, like a sum: a divisor is marked, so that a long product does not nest."""
        factors = [self.signed()]
        while operator := self.take("*", "/"):
            factors.append(self.signed() if operator == "*" else ("/", self.signed()))
        return ("*", *factors) if len(factors) > 1 else factors[0]

    def signed(self) -> Tree:
        if sign := self.take("+", "-"):
            operand = self.nested(self.signed)
            return operand if sign == "+" else ("-", operand)
        base = self.atom()
        return ("^", base, self.nested(self.signed)) if self.take("^", "**") else base

    def atom(self) -> Tree:
        token = self.tokens[-1]
        if self.take("("):
            inner = self.nested(self.conditional)
            self.expect(")")
            return inner
        if _NUMBER.fullmatch(token):
            if not math.isfinite(number := float(self.tokens.pop())):
                raise ValueError(f"{token[:30]} is too large. Keep numbers below 1e308.")
            return number
        if not NAME.fullmatch(token) or token in KEYWORDS:
            raise self.unexpected("a number or a name")
        self.tokens.pop()
        if not self.take("("):
            return token
        arguments = [self.nested(self.conditional)]
        while self.take(","):
            arguments.append(self.nested(self.conditional))
        self.expect(")")
        return (f"{token}()", *arguments)

    def unexpected(self, wanted: str) -> ValueError:
        found = self.tokens[-1]
        if found == "," and re.search(r"[0-9],[0-9]", self.text):
            remedy = "it has a decimal comma. Use a decimal point"
        elif found == _END and wanted == "')'":
            remedy = "a ')' is missing. Inside [...] or {...} a comma ends the value: add quotes"
        else:
            met = f"'{found}'" if found else "the end"
            remedy = f"{met} comes where {wanted} belongs. An expression is plain arithmetic"
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return ValueError(f"cannot read '{shown}': {remedy}.")
