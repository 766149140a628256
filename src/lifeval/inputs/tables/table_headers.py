"""What the headers of a table by age say: measure, sex and policy year."""

import re

from lifeval.formats.names import plain, without_unit, words
from lifeval.formats.units import without_rate_unit
from lifeval.inputs.vocabulary import SEXES
from lifeval.mortality.assumption import FEMALE, MALE, NO_SEX

ISSUE_AGE = words("issue_age entry_age age_at_entry select_age usia_masuk umur_masuk [x]")
AGE = words("age ages x usia umur edad attained_age age_x usia_x umur_x") | ISSUE_AGE
SEX = words("sex gender jenis_kelamin kelamin")
UNISEX = words("u unisex both both_sexes total all combined persons gabungan semua")
DURATION = words(
    "duration durations dur durasi policy_year policy_duration select_year tahun_polis tahun_ke t"
)
_SEXES = {**SEXES, "hombre": MALE, "hombres": MALE, "mujer": FEMALE, "mujeres": FEMALE}
COUNTS = words("deaths exposure exposures population life_expectancy")
_HINTS = {
    "other": words("mx mu mux μx"),
    "survival": words("px py"),
    "rate": words("qx qy rate rates mortality mortalita"),
    "survivors": words("lx ly survivors"),
}
_BOTH = -9
# In order of preference; "" is a header that names only a sex.
_MEASURES = {
    "rate": words("q qx 1qx rate rates mortality mortality_rate mortalita tingkat_mortalita")
    | {""},
    "survivors": words("l lx survivors"),
    "survival": words("px"),
    "other": words("d dx ex mx mu mux μx ax tx nx cx sx rx v vx"),
}
_POLICY_YEAR = re.compile(
    r"(?:qx?|lx?)?(?:y|yr|years?|policyyear|py|d|dur|durations?|durasi|t|th|thn|tahun|tahunke|s|sel|select)?"
    r"q?(\d+)(?:\+|plus|st|nd|rd|th)?(?:years?)?"
)
_ULTIMATE = re.compile(r"^(qx?|lx?)?ult|ultimate|later|thereafter|seterusnya")
Meaning = tuple[str | None, int]


def _meaning(header: str) -> Meaning:
    """A header's measure (None if unknown) and sex: 'qx (pria)' is the male rate."""
    text = without_rate_unit(header)
    for measure, spellings in _MEASURES.items():
        if text and text in spellings:
            return measure, NO_SEX
    for measure, spellings in _MEASURES.items():
        for word, sex in (*_SEXES.items(), *((word, _BOTH) for word in UNISEX - {"u"})):
            if ({text.removeprefix(word), text.removesuffix(word)} - {text}) & spellings:
                return measure, sex
    return None, NO_SEX


def is_known(header: str) -> bool:
    return without_unit(header) in AGE | SEX or _meaning(header)[0] is not None


def hinted_measure(header: str) -> str | None:
    """The measure that any word of a header names: 'px 2020 (loaded)' holds chances of survival."""
    if measure := _meaning(header)[0]:
        return measure
    symbols = re.findall(r"[^\W\d_]+", re.sub(r"_?[(\[]?([xy])\b[)\]]?", r"\1", header.lower()))
    return next((measure for measure, names in _HINTS.items() if names.intersection(symbols)), None)


def meanings(names: list[str]) -> dict[str, Meaning]:
    """Each header's measure and sex. Some letters tell the sex only beside their partner."""
    meant = {name: _meaning(name) for name in names}
    by_spelling = {without_rate_unit(name): name for name in names}
    for spelling, name in by_spelling.items():
        for male, female in ("lp", "pw", "xy"):
            partner = by_spelling.get(spelling[:-1] + female) if spelling.endswith(male) else None
            measure = "rate" if len(spelling) == 1 else meant[name][0]
            if (
                partner is not None
                and measure is not None
                and not (spelling == "l" and "q" in by_spelling)
            ):
                meant |= {name: (measure, MALE), partner: (measure, FEMALE)}
    # Beside the rates of each sex, those of both together are not needed.
    paired = {MALE, FEMALE} <= {sex for _, sex in meant.values()}
    return meant | {
        name: ("other" if paired else None, NO_SEX)
        for name, (_, sex) in meant.items()
        if sex == _BOTH
    }


def policy_year(header: str) -> int | None:
    number = _POLICY_YEAR.fullmatch(plain(header))
    return int(number[1]) if number else None


def is_ultimate(header: str) -> bool:
    return _ULTIMATE.search(plain(header)) is not None


def is_age_reached(header: str) -> bool:
    """Such as 'Att. Age' or 'x+2', which printed select tables put beside the ultimate rate."""
    return bool(
        re.fullmatch(
            r"(att(ained)?|ult(imate)?)?(age|usia|umur)(attained|dicapai)?|x\+\w+",
            without_unit(header),
        )
    )


def is_select(names: list[str]) -> bool:
    """Whether headers count policy years from 0 or 1, or end in an ultimate column."""
    if len(names) < 2:
        return False
    if is_ultimate(names[-1]):
        return all(_meaning(name)[1] == NO_SEX for name in names)
    if all("[x" in plain(name) for name in names[:-1]) and "x" in plain(names[-1]):
        return True
    years = list(map(policy_year, names))
    return years in (list(range(len(names))), list(range(1, len(names) + 1)))
