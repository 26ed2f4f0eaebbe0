"""The expression language of diagram files: its syntax and its evaluation."""

from senseloop.engine.language.evaluation import CONSTANTS, TINY, evaluate, margin
from senseloop.engine.language.syntax import KEYWORDS, NAME, Tree, names, parse, subtrees

__all__ = [
    "CONSTANTS", "KEYWORDS", "NAME", "TINY", "Tree", "evaluate", "margin", "names", "parse",
    "subtrees",
]  # fmt: skip
