"""What the English words of a rating scale mean: their order, and which are no answer at all."""

from __future__ import annotations

import re
from typing import Any

# Doubts, which a scale may have as its midpoint, and refusals, which it cannot.
_DOUBT = re.compile(
    r"(i )?(dont|do not|doesnt|does not) (know|remember|recall)|dk|(im |i am )?not sure|unsure"
    r"|no opinion|(cant|cannot|can not) (say|tell|choose|remember)|unknown|not known|undecided"
)
_REFUSAL = re.compile(
    r"refus(ed|al)( to answer)?|rf|declined?( to (answer|say|state))?|skipped"
    r"|missing( value| data)?"
    r"|(i )?(would |id )?(prefer|rather|choose) not( to)? (say|answer|respond|disclose)"
    r"|no (answer|response|data)|not (answered|asked|stated|ascertained|reported|available)"
    r"|na|nan|not applicable|inapplicable|inap|iap|(does not|doesnt) apply"
)
# "Not sure" is the lowest step of a scale that goes on to "Very sure". Each pair is a word of a
# non-answer, and the words that show that the scale is about it.
_TOPICS = (
    ("know", r"know|familiar|heard"),
    ("sure", r"sure|certain|confident"),
    ("appl", r"appl"),
    ("remember", r"remember"),
    ("decided", r"decided"),
    ("available", r"available"),
    ("missing", r"missing|present"),
)
_LEADING_CODE = re.compile(r"^\W*\d+\W+")  # as in "8. Don't know" or "(-9) Refused"

# Scales whose steps have words of their own, from low to high. "|" joins words of one rank.
_LADDERS = (
    "never|not at all|none of the time, almost never|hardly ever|very rarely,"
    " rarely|seldom|a little of the time|several days, occasionally,"
    " sometimes|some of the time, about half the time|half the time,"
    " fairly often|more than half the days, often|frequently, very often|very frequently,"
    " usually|most of the time|mostly, almost always|nearly always|nearly every day,"
    " always|all of the time|all the time",
    "never, yearly|annually|once a year, less than monthly, monthly|once a month,"
    " weekly|once a week, daily|every day|once a day|daily or almost daily, hourly",
    "terrible|awful, very poor|very bad, poor|bad, below average,"
    " fair|average|ok|okay|neutral|acceptable, above average, good, very good|great,"
    " excellent, outstanding",
    "none|absent|no|normal|not at all, minimal|very mild, slight|mild, moderate,"
    " moderately severe|marked, severe, very severe|extreme|profound",
    "none, very low, low, medium|moderate|middle|mid|average|normal, high, very high",
    "none|nothing|not at all, very little, a little|little|few|a few, some|somewhat,"
    " a moderate amount, quite a bit|quite a lot, a lot|much|many,"
    " a great deal|very much|most, all",
    "very small|tiny, small, medium, large|big, very large|huge",
    "no, maybe|perhaps|partly|sometimes|somewhat, yes",
    "definitely not|definitely no, probably not|probably no, maybe|possibly|might or might not,"
    " probably|probably yes, definitely|definitely yes",
    "none, primary|elementary, secondary|high school, some college, college|associate,"
    " bachelor|bachelors|university, master|masters, doctorate|phd",
)
_RANKS = [
    {word: rank for rank, words in enumerate(ladder.split(", ")) for word in words.split("|")}
    for ladder in _LADDERS
]

# Other scales grade one word, as in "Slightly agree". The empty grade is the word by itself.
_GRADES = (
    "not at all, not very|not too|not so, slightly|a little|a little bit|a bit|mildly,"
    " somewhat|partly|tend to, moderately|fairly|rather, , quite|quite a bit|mostly,"
    " very|very much|much|a lot|strongly|highly,"
    " extremely|very strongly|completely|totally|entirely|definitely"
)
_STRENGTH = {
    grade: strength
    for strength, grades in enumerate(_GRADES.split(", "), start=1)
    for grade in grades.split("|")
}
_LONGEST_GRADES_FIRST = sorted(filter(None, _STRENGTH), key=len, reverse=True)
_NEUTRAL = re.compile(r"neutral|neither\b.*|indifferent|(about )?the same|no change")
_NEGATIONS = ("dis", "un", "in", "im", "not ")
_OPPOSITES = {
    "oppose": ("support", "favor", "favour"),
    "false": ("true",),
    "difficult": ("easy",),
    "negative": ("positive",),
    "worse": ("better",),
    "bad": ("good",),
    "sad": ("happy",),
    "less": ("more",),
}

_NUMBER = re.compile(r"(?:(?<![\w.])-)?\d+(?:\.\d+)?")
_THOUSANDS_COMMA = re.compile(r"(?<=\d),(?=\d{3}\b)")
_BELOW = re.compile(r"<|≤|\b(under|below|less|fewer|up to)\b")
_ABOVE = re.compile(r">|≥|\+|\b(over|above|more|older)\b")
_RANGE_WORDS = frozenset(
    ["to", "or", "and", "than", "up", "under", "below", "less", "fewer", "over", "above", "more"]
)
# A letter, a Roman numeral or a number that gives a label its place, as in "b) Often", "Stage II".
_CODE = re.compile(r"\d|^[a-z]{1,3}[+-]?$|^\W?[a-z][\W_]|[\W_]([a-z]|[ivx]+[a-c]?)$", re.I)


def _plain(label: str) -> str:
    """Lower-case words with single spaces between them."""
    joined = re.sub("['\u2019`]", "", label.casefold())
    return " ".join(re.findall(r"[^\W_]+", joined))


def _alternatives(label: str) -> list[str]:
    """The plain parts of a label such as "9. Don't know / Refused (volunteered)"."""
    text = _LEADING_CODE.sub("", label.casefold())
    text = re.sub(r"\bn[/.]a\b\.?", "na", text)
    text = re.sub(r"(?<=\w)\s*\(.*\)\s*$", "", text)
    return [_plain(part) for part in re.split(r"[/,;]| or ", text)]


def _is_evasive(label: Any) -> bool:
    if not isinstance(label, str):
        return False
    return all(_DOUBT.fullmatch(part) or _REFUSAL.fullmatch(part) for part in _alternatives(label))


def may_be_midpoint(label: str) -> bool:
    """Whether a non-answer is a doubt, which can lie between "No" and "Yes"."""
    return all(_DOUBT.fullmatch(part) for part in _alternatives(label))


def non_answers(levels: list[Any]) -> list[Any]:
    """The levels, such as "Don't know" and "Refused", that are no step of the scale."""
    evasive = [level for level in levels if _is_evasive(level)]
    if not evasive or len(levels) - len(evasive) < 2:
        return []
    answers = " ".join(str(level).casefold() for level in levels if level not in evasive)
    topics = [word for word, signs in _TOPICS if re.search(signs, answers)]
    return [level for level in evasive if not any(word in level.casefold() for word in topics)]


def is_code(label: str) -> bool:
    """Whether a label is made to be sorted, so that the alphabet gives its true place."""
    return bool(_CODE.search(label.strip()))


def ranks_by_meaning(labels: list[str]) -> list[Any]:
    """Keys that sort the labels from low to high, with None for those that are not understood."""
    words = [_plain(label) for label in labels]
    readings: list[list[Any]] = [_ranks_by_number(labels), _ranks_by_grade(words)]
    readings += [[ranks.get(word) for word in words] for ranks in _RANKS]
    return min(readings, key=lambda ranks: ranks.count(None))


def _ranks_by_number(labels: list[str]) -> list[Any]:
    """By the first number in labels such as "10", "5-9" or "Under 18", if they share a unit."""
    ranks: list[Any] = []
    units = set()
    for label in labels:
        text = _THOUSANDS_COMMA.sub("", label.casefold())
        number = _NUMBER.search(text)
        if number is None:
            ranks.append(None)
            continue
        side = bool(_ABOVE.search(text)) - bool(_BELOW.search(text))
        ranks.append((float(number[0]), side))
        words = re.findall(r"[^\W\d_]+", text)
        units |= {word.removesuffix("s") for word in words if word not in _RANGE_WORDS}
    # "2 days" and "1 week" cannot be compared by their numbers.
    return ranks if len(units) <= 1 else [None] * len(labels)


def _ranks_by_grade(labels: list[str]) -> list[Any]:
    """By the grade of one word or of its opposite, from "Strongly disagree" to "Strongly agree"."""
    graded = {label: _split_grade(label) for label in labels if not _NEUTRAL.fullmatch(label)}
    heads = {head for _, head in graded.values()}
    negative = {head for head in heads if _has_opposite(head, heads)}
    if len(negative) > 1 or len(heads - negative) != 1:
        return [None] * len(labels)
    if heads == {"disagree"} or heads == {"dissatisfied"}:  # the other half went unused
        negative = heads
    ranks = dict.fromkeys(labels, 0)
    for label, (strength, head) in graded.items():
        ranks[label] = -strength if head in negative else strength
    return list(map(ranks.get, labels))


def _split_grade(label: str) -> tuple[int, str]:
    """The strength of a label's grade, which may come first or last, and the word it grades."""
    for grade in _LONGEST_GRADES_FIRST:
        if label == grade:
            return _STRENGTH[grade], ""
        if label.startswith(f"{grade} "):
            return _STRENGTH[grade], label.removeprefix(f"{grade} ")
        if label.endswith(f" {grade}"):
            return _STRENGTH[grade], label.removesuffix(f" {grade}")
    return _STRENGTH[""], label


def _has_opposite(head: str, heads: set[str]) -> bool:
    """Whether `head` is the negative of another of `heads`."""
    positives = {head.removeprefix(prefix) for prefix in _NEGATIONS} - {head}
    return not heads.isdisjoint(positives.union(_OPPOSITES.get(head, ())))
