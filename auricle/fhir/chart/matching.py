"""Which code lists a diagnosis or a drug is on, by its codes, or else by its words."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache

from auricle.config.code_lists import NESTED_SYSTEMS, SYSTEMS, WholeList, plain_code, system_name
from auricle.fhir.chart.mentions import BY_CAUTION, Reading, reading, words_of
from auricle.fhir.elements import Resource, items, text

_MAX_TEXT = 500
# Shorter names are abbreviations, which count in capitals only: "af" is also a Danish word.
_SHORTEST_WORD = 4
# An excluded word, such as "pulmonary", rules out only the name in its own phrase.
_NEW_PHRASE = re.compile(r"(?<= )(?:;|\.|and|with)(?= )")
# Words in neither Latin nor Cyrillic letters, as the shipped names are. One Greek letter is a symbol.
_OTHER_SCRIPT = re.compile(r"[\u0370-\u03ff]{3}|[^\W\d\x00-\u052f\u1e00-\u1eff]{2}")


@dataclass(frozen=True)
class Concept:
    """What a CodeableConcept, or several for one thing, says."""

    codes: tuple[str, ...]  # each as system|code
    texts: tuple[str, ...]

    @classmethod
    def of(cls, concepts: Iterable[Resource]) -> "Concept":
        codes, texts = [], []
        for concept in concepts:
            texts.append(text(concept, "text"))
            for coding in items(concept, "coding"):
                if isinstance(code := coding.get("code"), str | int) and str(code).strip():
                    codes.append(plain_code(system_name(text(coding, "system") or "no system"), str(code)))
                texts.append(text(coding, "display"))
        kept = (said.strip()[:_MAX_TEXT] for said in texts if said)
        return cls(tuple(dict.fromkeys(codes)), tuple(dict.fromkeys(kept)))

    @property
    def label(self) -> str:
        return next(iter(self.texts or self.codes), "no code or name")

    @property
    def systems(self) -> set[str]:
        return {code.rpartition("|")[0] for code in self.codes}

    @property
    def has_name(self) -> bool:
        """Whether it has a text that the lists' names could match."""
        return any(said.isascii() or not _OTHER_SCRIPT.search(said) for said in self.texts)

    @property
    def is_readable(self) -> bool:
        """Whether there is anything to judge it by."""
        return self.has_name or bool(self.systems & SYSTEMS.keys())

    @property
    def is_understood(self) -> bool:
        """Whether being on no list shows that it belongs on none. The lists lack some SNOMED and RxNorm codes."""
        if self.systems.intersection(NESTED_SYSTEMS):
            return True
        return self.has_name and (not self.codes or bool(self.systems & SYSTEMS.keys()))


@dataclass(frozen=True)
class Match:
    name: str  # of the list
    code: str | None
    doubt: str | None = None


class Matcher:
    def __init__(self, lists: Mapping[str, WholeList]) -> None:
        self.lists = lists
        self._coded, self._named = _index(tuple(lists.items()))
        self._ruled_out = {name: _listed(whole.excluded_names) for name, whole in lists.items()}
        # A long chart says the same few things again and again.
        self.matches, self._mentions = cache(self._judge), cache(self._find_mentions)
        self._lists_of = cache(self._find_lists)

    def _judge(self, concept: Concept) -> list[Match]:
        listed: dict[str, str] = {}
        excluded = set()
        for code in concept.codes:
            for name, counts in self._lists_of(code).items():
                listed.setdefault(name, code) if counts else excluded.add(name)
        readings = self._readings(concept.texts)
        found = []
        for name, code in listed.items():
            agrees = readings.get((name, True), "yes") == "yes"
            found.append(Match(name, code, None if agrees else "its text casts doubt on its code"))
        for (name, is_coded), said in sorted(readings.items()):
            if is_coded or name in listed or name in excluded or said == "no":
                continue
            if said == "doubt":
                found.append(Match(name, None, "its text leaves it in doubt"))
            else:
                is_contradicted = concept.systems.intersection(NESTED_SYSTEMS)
                found.append(
                    Match(name, None, "its text names it, but its code does not" if is_contradicted else None)
                )
        return found

    def _find_lists(self, code: str) -> dict[str, bool]:
        """Whether the code counts, for each list that speaks of it. The longest prefix decides."""
        system = code.rpartition("|")[0]
        shortest = len(system) + 2 if system in NESTED_SYSTEMS else len(code)
        prefixes = (code[:length] for length in range(shortest, min(len(code), shortest + 12) + 1))
        return {name: counts for prefix in prefixes for name, counts in self._coded.get(prefix, ())}

    def _readings(self, texts: tuple[str, ...]) -> dict[tuple[str, bool], Reading]:
        """By list, and by whether it is a check on a listed code: the most cautious of what the texts say."""
        said: dict[tuple[str, bool], Reading] = {}
        for original in texts:
            for key, found in self._mentions(original).items():
                said[key] = min(said.get(key, "yes"), max(found, key=BY_CAUTION.index), key=BY_CAUTION.index)
        return said

    def _find_mentions(self, original: str) -> dict[tuple[str, bool], list[Reading]]:
        found: dict[tuple[str, bool], list[Reading]] = defaultdict(list)
        whole = words_of(original)
        for name, words in (pair for word in set(whole.split()) for pair in self._named.get(word, ())):
            at = whole.find(words) if _is_meant(words.strip(), original) else -1
            while at >= 0:
                before, after = whole[: at + 1], whole[at + len(words) - 1 :]
                said = reading(before, after)
                phrase = _NEW_PHRASE.split(before)[-1] + words.strip() + _NEW_PHRASE.split(after)[0]
                is_ruled_out = any(other in phrase for other in self._ruled_out[name])
                found[name, False].append("no" if is_ruled_out else said)
                # "Coronary atherosclerosis without angina" qualifies its code, and does not deny it.
                if " without " not in before:
                    found[name, True].append(said)
                at = whole.find(words, at + 1)
        return found


@lru_cache(maxsize=8)
def _index(
    lists: tuple[tuple[str, WholeList], ...],
) -> tuple[dict[str, list[tuple[str, bool]]], dict[str, list[tuple[str, str]]]]:
    """The lists by code, with whether it counts; and with their names, by the first word."""
    coded, named = defaultdict(list), defaultdict(list)
    for name, whole in lists:
        for counts, codes in ((True, whole.codes), (False, whole.excluded_codes)):
            for code in codes:
                coded[code].append((name, counts))
        for words in _listed(whole.names):
            named[words.split()[0]].append((name, words))
    return dict(coded), dict(named)


@lru_cache(maxsize=256)  # every chart is matched against the same lists
def _listed(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(map(words_of, names))


def _is_meant(name: str, original: str) -> bool:
    is_abbreviation = len(name) < _SHORTEST_WORD and name.isascii()
    return not is_abbreviation or name.upper() in original or original.strip().casefold() == name
