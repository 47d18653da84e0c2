"""One printed line, as words and values with their positions."""

import re
from collections.abc import Collection
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

from stantl.reading.tables import cells, headers

_NUMBER = r"[-+−–]?(?:\d[\d.,·]*(?<!,)|[.,]\d+)(?:[eE][-+] ?\d+|[eE]\d+)?"
_VALUE = re.compile(
    rf"(?:[01](?:\.0+)? +)?\((?i:base|omitted|empty|ref\w*\.?)\)"
    rf"|[(\[] *{_NUMBER}[^()\[\]]{{0,60}}[)\]]\**"
    rf"|{_NUMBER}(?: (?:[-–]|to) |, ){_NUMBER}(?!\S)|[<>] ?{_NUMBER}\S*|\S+"
)
_PHRASE = re.compile(
    r"""(?ix) (?:(?:un)?adj(?:usted|\.)?[ ]|crude[ ])?(?:
      (?:exp\(coef\)|coef)[ ](?:lower|upper)[ ]\d+%
    | (?:lower|upper)(?:[ ][\d.]+%?)?(?:[ ](?:bound|limit|c[il]))?(?!\S)
    | [(\[]?[\d.]+[ ]?%(?:[ ](?:wald|conf\w*\.?|cred\w*\.?|c\.?i\.?|cri|hdi
      |int\w*\.?|limits|hazard|ratio)\b\.?)*[)\]]?
    | [lu]-\d+%[ ]ci | confidence[ ](?:limits|interval) | cmp[ ]to | model[ ]\d+
    | (?:robust[ ]|naive[ ]|cluster[ ])?(?:st(?:andar)?d\.?[ ](?:err|dev)\S*|s\.?e\.?(?!\S))
    | [tzp][ ](?:value|ratio|stat\w*) | pr?[ ]?>[ ]?\S+ | wald[ ](?:chi\S*|z\b)
    | (?:odds|haz\.?|hazard|rate|risk)[ ]ratio
    | \S+)"""
)
_KEYWORD = re.compile(
    r"(?i)est|coef|err|\bse\b|ratio|beta|β|mean|median|\b(a?[oh]r|i?rr|[bptz])\b|%"
)


class Span(NamedTuple):
    """A stretch of a line."""

    text: str
    start: int
    end: int

    def distance(self, other: "Span") -> int:
        """Return 0 if two spans overlap, or else one more than the characters between them."""
        return max(0, other.start - self.end + 1, self.start - other.end + 1)


def is_rule(text: str) -> bool:
    """Whether a line is a horizontal rule, made only of dashes or the like."""
    return len(text.strip()) > 2 and not text.strip(" -=+_─━═┼┬┴")


def has_separators(text: str) -> bool:
    """Whether a line is a row of Markdown or LaTeX, which spaces do not cut."""
    text = text.strip()
    piped = text.startswith("|") and text.endswith("|") and text.count("|") > 2
    return piped or (text.endswith("\\\\") and "&" in text)


class Line:
    """A line of console output."""

    def __init__(self, text: str) -> None:
        self.text = re.sub(r"[^\S ]", " ", text.expandtabs()).rstrip(" \\")
        self.has_tabs = "\t" in text.strip()  # so that a value's place says little
        # Stata ends a name with a bar.
        bar = re.search(r"(?:^| )[|│](?: |$)", self.text)
        self.bar = bar.start() + (bar[0][0] == " ") if bar else None

    @cached_property
    def chunks(self) -> list[Span]:
        """The pieces of the line between runs of two or more spaces, after any bar of Stata's."""
        found = re.compile(r"\S+(?: \S+)*").finditer(self.text, self._after_bar)
        return [Span(match[0], *match.span()) for match in found]

    @property
    def _after_bar(self) -> int:
        return 0 if self.bar is None else self.bar + 1

    @cached_property
    def groups(self) -> list[Span]:
        """The line's longest run of consecutive values. An interval counts as one value."""
        words = [Span(m[0], *m.span()) for m in _VALUE.finditer(self.text, self._after_bar)]
        # Significance codes follow the last value, and SAS flags an estimate with a B.
        words = [w for w in words if w.text.strip("*") and w.text != "B"]
        runs = [list(run) for valued, run in groupby(words, _is_value) if valued]
        run = max(reversed(runs), key=len, default=[])
        if len(run) > 2 and run[-1].text == "." and run[-2].text != ".":
            run.pop()
        return run

    @cached_property
    def values(self) -> list[Span]:
        """The line's longest run of values, in which an interval takes a span for each limit.

        The first of the two has the interval's whole text, and the second has none.
        """
        found = []
        for span in self.groups:
            parts = cells.shape(span.text)
            if not (parts and parts.pair):
                found.append(span)
                continue
            middle = (span.start + span.end) // 2
            found += [Span(span.text, span.start, middle), Span("", middle, span.end)]
        return found

    @cached_property
    def may_be_header(self) -> bool:
        """Whether most of the line's phrases name quantities, as a header's do."""
        if not _KEYWORD.search(self.text) or re.search(r"[=~]|: |:$", self.text):
            return False
        phrases = [span.text for span in _phrases(self.chunks)]
        known = sum(bool(headers.read(text).mentions) for text in phrases)
        numbers = sum(
            bool(cells.shape(text)) and not headers.read(text).conf_level for text in phrases
        )
        labels = sum(bool(headers.label_kind(text)) for text in phrases[:1])
        enough = known > 1 or (known == 1 and (labels or self.text.startswith("  ")))
        return bool(enough and not numbers and 2 * (known + labels) > len(phrases))

    @property
    def is_reference(self) -> bool:
        """Whether the line marks a factor's reference level, or a term that was omitted."""
        return any(cells.is_reference(span.text) or "(omi" in span.text for span in self.values)

    @property
    def is_bracketed(self) -> bool:
        """Whether the line holds only values in brackets, other than models' numbers like (1)."""
        texts = [span.text for span in self.groups]
        whole = bool(texts) and not self.label_before(self.groups[0].start).text
        return whole and all(t[0] in "([" and not headers.names_model(t) for t in texts)

    @property
    def is_remark(self) -> bool:
        """Whether the line reads as a statistic of the whole fit, or as a command."""
        return (
            bool(re.search(r"(?<![<>=])=(?!=)|:( |$)|^\s*[.>] [a-z]", self.text))
            and self.bar is None
        )

    def label_before(self, end: int) -> Span:
        """Return the row's label: the text before position ``end``, or before Stata's bar.

        Stata's levels, which stand further from the bar, get an indent.
        """
        if self.bar is not None:
            text = self.text[: self.bar]
            return Span(text.strip(), 2 * text.endswith("  "), self.bar + text.endswith("  "))
        text = self.text[:end].rstrip()
        return Span(text.lstrip(), len(text) - len(text.lstrip()), len(text))


def _is_value(span: Span) -> bool:
    text = span.text
    return bool(cells.shape(text)) or cells.is_missing(text) or cells.is_reference(text)


def _phrases(chunks: list[Span]) -> list[Span]:
    return [
        Span(match[0], chunk.start + match.start(), chunk.start + match.end())
        for chunk in chunks
        for match in _PHRASE.finditer(chunk.text)
    ]


def header_spans(
    main: Line, others: list[tuple[bool, Line]], counts: Collection[int]
) -> list[Span]:
    """Return the title and position of each column of values in a console table's header.

    The line ``main`` is cut so that the number of columns is one of the rows' ``counts`` of values,
    if possible. ``others`` are the header's further lines, each with whether it stands above.
    """
    options = []
    for spans in (_phrases(main.chunks), main.chunks):
        spans = list(spans)
        for above, line in others:
            for chunk in line.chunks:
                k = min(range(len(spans)), key=lambda k: chunk.distance(spans[k]))
                if chunk.distance(spans[k]):
                    spans = sorted([*spans, chunk], key=lambda span: span.start)
                    continue
                texts = (chunk.text, spans[k].text)[:: 1 if above else -1]
                spans[k] = spans[k]._replace(text=" ".join(texts))
        columns = [part for span in spans for part in _ends(span, spans)]
        while columns and _is_label(columns[0].text, len(columns) > max(counts)):
            columns.pop(0)
        options.append(columns)
    return next((columns for columns in options if len(columns) in counts), options[0])


def _is_label(text: str, spare: bool) -> bool:
    """Whether a title heads labels, not values. ``spare`` says that there are too many titles."""
    known = headers.read(text).mentions
    return bool(headers.label_kind(text) and (spare or not known)) or (spare and not known)


def _ends(span: Span, beside: list[Span]) -> list[Span]:
    """Return an interval's title as two spans, one over each limit, and any other title as one."""
    mentions = headers.read(span.text).mentions
    quantile = "quantile" in mentions and any(
        "low" in headers.read(s.text).mentions for s in beside
    )
    if "interval" not in mentions or mentions & {"low", "high"} or quantile:
        return [span]
    middle = (span.start + span.end) // 2
    return [Span(span.text, span.start, middle), Span("", middle, span.end)]
