"""YAML as people mean it: the 1.2 rules, line numbers, and explanations of the usual traps."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from senseloop.engine import limits
from senseloop.engine.core import Document
from senseloop.engine.errors import InputError, Key, Problem
from senseloop.engine.text import decode

_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_OTHER_BASE = re.compile(r"0x[0-9a-fA-F]{1,15}|0o[0-7]{1,20}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
    **dict.fromkeys((".inf", "+.inf", ".Inf", ".INF"), math.inf),
    **dict.fromkeys(("-.inf", "-.Inf", "-.INF"), -math.inf),
}
_MERGE = "<<"
_HARD_SPACES = "\u00a0\u2007\u202f"
_HARD_SPACE_AS_SYNTAX = re.compile(rf"^[ -]*[{_HARD_SPACES}]|:[{_HARD_SPACES}]|[{_HARD_SPACES}]$")
_HARD_SPACE = (
    "this line has a non-breaking space, as text from a web page or a word processor may. "
    "YAML does not count it as a space. Type the line's spaces again."
)


def read_document(path: Path, file: str) -> tuple[Document, list[Problem]]:
    """The diagram file at `path`, which messages call `file`."""
    try:
        with path.open("rb") as stream:
            content = stream.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"cannot read the file: {error.strerror}. Check the path.", file=file
        ) from None
    _check_size(len(content), file)
    return parse_document(decode(content, file), file, path.parent)


def parse_document(text: str, file: str, folder: Path) -> tuple[Document, list[Problem]]:
    """The document, and those of its problems that leave the rest readable."""
    _check_size(len(text), file)
    reader = _Reader(text, file)
    return Document(reader.read(), file, folder, reader.places), reader.problems


def parse_value(text: str, origin: str) -> Any:
    """A single value as typed on a command line: a number, a name, `[1, 2]` or `{a: 1}`."""
    document, problems = parse_document(text, origin, Path())
    if problems:
        raise InputError.of(Problem(problem.message, origin) for problem in problems)
    return document.data


def _check_size(size: int, file: str) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"the file is over the limit of {limits.FILE_BYTES:,} bytes. "
            "Move tables of numbers to a data file.",
            file=file,
        )


@dataclass(frozen=True)
class _Anchored:
    value: Any
    size: int
    depth: int


class _Reader:
    """Builds plain data from the parser's events, so that no limit is met by recursion first."""

    def __init__(self, text: str, file: str) -> None:
        self.text, self.file = text, file
        self.events: Iterator[Any] = yaml.parse(text, _PARSER)
        self.places: dict[Key, tuple[str, int | None]] = {}
        self.problems: list[Problem] = []
        self.anchors: dict[str, _Anchored] = {}
        self.size = self.deepest = 0

    def read(self) -> Any:
        documents: list[Any] = []
        try:
            for event in self.events:
                if isinstance(event, yaml.NodeEvent):
                    value = self.node(event, ())
                    if documents and value is not None:
                        raise self.refusal(event, "a file holds one diagram. Remove the `---`.")
                    documents.append(value)
        except yaml.MarkedYAMLError as error:
            raise InputError.of([*self.problems, self.syntax_problem(error)]) from None
        except (yaml.YAMLError, UnicodeError):
            message = "the file holds a character that YAML forbids. Save it as UTF-8 text."
            raise InputError(message, file=self.file) from None
        return documents[0] if documents else None

    def node(self, event: Any, key: Key) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if (anchored := self.anchors.get(str(event.anchor))) is None:
                message = f"*{event.anchor} has no finished &{event.anchor} above it. Add one."
                raise self.refusal(event, message)
            self.count(event, anchored.size, len(key) + anchored.depth)
            return anchored.value
        if event.tag is not None:
            raise self.refusal(event, f"a diagram takes no YAML tags. Remove '{event.tag}'.")
        size, deepest, self.deepest = self.size, self.deepest, 0
        self.count(event, 1, len(key))
        if isinstance(event, yaml.MappingStartEvent):
            value: Any = self.mapping(event, key)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(event, key)
        else:
            value = event.value if event.style else self.unquoted(event, key)
        if event.anchor:
            self.anchors[event.anchor] = _Anchored(value, self.size - size, self.deepest - len(key))
        self.deepest = max(deepest, self.deepest)
        return value

    def unquoted(self, event: Any, key: Key) -> Any:
        text = event.value
        if not text.isascii() and key[-1:] not in (("title",), ("description",)):
            text = text.strip(_HARD_SPACES + " ")
            if re.search(rf"^-\s.*->|:[{_HARD_SPACES}]", text):
                raise self.refusal(event, _HARD_SPACE)
        return plain_scalar(text)

    def count(self, event: Any, size: int, depth: int) -> None:
        self.size += size
        self.deepest = max(self.deepest, depth)
        if self.size > limits.YAML_VALUES:
            excess = f"with its aliases expanded it has over {limits.YAML_VALUES:,} values"
        elif depth > limits.YAML_DEPTH:
            excess = f"it nests over {limits.YAML_DEPTH} levels deep"
        else:
            return
        raise self.refusal(event, f"the file is past a limit: {excess}. Simplify it.")

    def mapping(self, start: Any, key: Key) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        previous: Any = None
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.refusal(event, "a key must be a name. Look for a stray { or [.")
            if not event.style and _HARD_SPACE_AS_SYNTAX.search(event.value):
                raise self.refusal(event, _HARD_SPACE)
            name, following = event.value, next(self.events)
            value = self.node(following, (*key, name))
            if start.flow_style and value is None and not following.value:
                if self.explain_split(event, entries.get(previous)):
                    entries[previous] = 1  # any number, so that the half raises no second problem
                    continue
            elif name in entries:
                first = self.places[*key, name][1]
                self.note(
                    event, f"'{name}' is already given on line {first}. Rename or remove one."
                )
                continue
            entries[name], previous = value, name
            self.places[*key, name] = (self.file, _line(event))
        return self.merged(start, entries)

    def explain_split(self, event: Any, before: Any) -> bool:
        """Whether a key without a value is the tail of a value that a comma cut in two."""
        tail = event.value
        if isinstance(before, str) and before.count("(") > before.count(")"):
            whole = f"{before}, {tail}"
            self.note(event, f'inside {{...}} a comma ends the value. Put quotes around "{whole}".')
        elif before is not None and tail[:1].isdigit():
            self.note(
                event,
                f"'{before},{tail}' has a decimal comma, and inside {{...}} a comma ends the "
                f"value. Use a decimal point: {before}.{tail}",
            )
        else:
            return False
        return True

    def merged(self, start: Any, entries: dict[str, Any]) -> dict[str, Any]:
        bases = entries.pop(_MERGE, [])
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                raise self.refusal(start, "`<<` merges mappings. Give it an alias of one.")
            entries = {**base, **entries}
        return entries

    def sequence(self, start: Any, key: Key) -> list[Any]:
        items: list[Any] = []
        events = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            self.places[*key, len(items)] = (self.file, _line(event))
            items.append(self.node(event, (*key, len(items))))
            events.append(event)
        if start.flow_style and all(type(item) is int for item in items):
            tight = [b.start_mark.index - a.end_mark.index == 1 for a, b in pairwise(events)]
            # In [0,5, 1,5] some commas have a space after them and no two in a row lack one.
            if any(tight) and not all(tight) and not any(a and b for a, b in pairwise(tight)):
                self.note(
                    start,
                    "this list seems to have decimal commas. Use decimal points, or put a space "
                    "after every comma that separates two numbers.",
                )
        return items

    def syntax_problem(self, error: yaml.MarkedYAMLError) -> Problem:
        mark = error.problem_mark or error.context_mark
        lines = self.text.split("\n")
        number = min(mark.line, len(lines) - 1) if mark else 0
        near = (
            n for n in (number - 1, number) if n >= 0 and _HARD_SPACE_AS_SYNTAX.search(lines[n])
        )
        if (spaced := next(near, None)) is not None:
            message, number = _HARD_SPACE, spaced
        elif re.match(r" *\t", lines[number]):
            message = "this line is indented with a tab, which YAML forbids. Indent with spaces."
        elif "nesting depth" in str(error.problem):
            message = f"the file nests past the limit of {limits.YAML_DEPTH} levels. Simplify it."
        else:
            opened = error.context_mark
            since = f" in what starts on line {opened.line + 1}" if opened else ""
            message = (
                f"this is not valid YAML: {error.problem}{since}. Check the indentation, the "
                "brackets and the space after each colon, and quote text that holds : # [ or {."
            )
        return Problem(message, self.file, number + 1)

    def note(self, event: Any, message: str) -> None:
        self.problems.append(Problem(message, self.file, _line(event)))

    def refusal(self, event: Any, message: str) -> InputError:
        return InputError(message, file=self.file, line=_line(event))


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def plain_scalar(text: str) -> Any:
    """What a value without quotes means."""
    if text in _WORDS:
        return _WORDS[text]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _OTHER_BASE.fullmatch(text):
        return int(text, 0)
    # A number too large for a float stays text, for the expression reader to refuse.
    return float(text) if _FLOAT.fullmatch(text) and math.isfinite(float(text)) else text
