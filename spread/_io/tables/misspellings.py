"""Finding names in a list that are probably one name, typed in two ways."""

import html
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

_MOST_COMPARED = 20_000
_SHORTEST, _LONGEST = 4, 60


def likely_misspellings(names: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Pairs of a rarer and a commoner name that differ only in punctuation or accents, or by one typing error."""
    counts = Counter(names)
    by_letters: dict[str, str] = {}
    for name, _ in counts.most_common():
        usual = by_letters.setdefault(_letters(name) or name, name)
        if usual != name:
            yield name, usual
    # Two names one typing error apart become equal when at most one letter is taken from each.
    earlier: dict[tuple[tuple[str, ...], str], list[str]] = defaultdict(list)
    for letters, name in by_letters.items() if len(by_letters) <= _MOST_COMPARED else ():
        if not _SHORTEST - 1 <= len(letters) <= _LONGEST:
            continue
        shortened = {(_codes(name), letters[:at] + letters[at + 1 :]) for at in range(len(letters) + 1)}
        for other in sorted({other for key in shortened for other in earlier[key]}):
            usual = by_letters[other]
            if counts[name] < counts[usual] and len(other) >= _SHORTEST and _is_one_typo(letters, other):
                yield name, usual
        for key in shortened:
            earlier[key].append(letters)


def _letters(name: str) -> str:
    """Letters and digits alone. A mark between digits stays, since plots 1-11 and 11-1 differ."""
    text = unicodedata.normalize("NFKD", re.sub(r"</?\w+>", "", html.unescape(name))).casefold()
    return "/".join("".join(filter(str.isalnum, part)) for part in re.split(r"(?<=\d)[\W_]+(?=\d)", text))


def _codes(name: str) -> tuple[str, ...]:
    """What tells apart the members of a series, as in Plot 2, Site B, PondC or Lake III."""
    return tuple(re.findall(r"\d+|(?<![^\W_])(?:\w|[A-Z]{2,4})(?![^\W_])|(?<=[a-z\d])[A-Z]+$|(?<=\d)[a-z]$", name))


def _is_one_typo(one: str, other: str) -> bool:
    """One letter added, lost or changed, or two neighbours swapped."""
    while one and other and one[0] == other[0]:
        one, other = one[1:], other[1:]
    while one and other and one[-1] == other[-1]:
        one, other = one[:-1], other[:-1]
    return max(len(one), len(other)) <= 1 or (len(one) == 2 and one == other[::-1])
