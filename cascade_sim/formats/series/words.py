"""The words for times in the headings and cells of Nordic, German, French and English files."""

import re
import unicodedata
from functools import lru_cache


def _meanings(spellings: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


def _any_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


_PARTS = _meanings(
    {
        "year": "year yr yyyy år aar jahr vuosi année annee",
        "month": "month mon mm måned maned maaned mnd månad manad monat kuukausi kk mois",
        "week": "week wk uke ukenr uge vecka woche kw kalenderwoche viikko semaine",
        "day": "day dd doy dag døgn dygn tag päivä pv jour",
        "hour": "hour hours hr hh he time timer timenr timme stunde tunti heure kl klokke klokkeslett "
        "uhrzeit tid zeit klo period periode quarter kvarter viertelstunde mtu isp",
        "minute": "minute minutes minutt minut minuutti",
    }
)
_FILLERS = _any_of(
    "iso no nr number nummer of the calendar delivery settlement ending beginning start end local utc cet"
)
_TIME_WORDS = frozenset(_PARTS) | _any_of(
    "date dates dato datum datetime timestamp tidspunkt tidpunkt zeitpunkt zeitstempel aika aikaleima pvm "
    "päivämäärä hournumber"
)
_START_WORDS = _any_of("start starttime from begin beginning fra från von anfang beginn alku alkaen début")
_END_WORDS = _any_of("end endtime ending to until til till slutt slut bis ende loppu asti fin he")
_CODE_WORDS = _any_of(
    "flag flags quality qc code cd id status site station stasjon stationsnummer index sequence version "
    "korrigert kontrollert kvalitet qualität prüfstatus correction"
)
_SUMMARY_WORDS = _any_of(
    "sum total totalt subtotal min max maks minimum maximum average avg mean snitt gjennomsnitt middel medel "
    "summa summe gesamt mittel mittelwert yhteensä peak base baseload"
)
_MONTH_NAMES = (
    "january januar januari jänner janvier tammikuu",
    "february februar februari février helmikuu",
    "march mars marts märz mrz maaliskuu",
    "april avril huhtikuu",
    "may mai maj toukokuu",
    "june juni juin kesäkuu",
    "july juli juillet heinäkuu",
    "august augusti août elokuu",
    "september septembre syyskuu",
    "october oktober octobre lokakuu",
    "november novembre marraskuu",
    "december desember dezember décembre joulukuu",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(4 if name.startswith(("jui", "marr")) else 3, len(name) + 1)
}


def folded(text: str) -> str:
    """Drop the differences that a person typing a name does not see or mean."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


@lru_cache(maxsize=4096)
def words_in(heading: str) -> tuple[str, ...]:
    """Split a heading into words, also where only capitals part them, as in HourUTC."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=hour|time|date)(?=(?:utc|cet|dk)\b))", " ", heading)
    return tuple(re.findall(r"[^\W_]+", folded(parted)))


def calendar_part(heading: str) -> str | None:
    """Return year, month, week, day, hour or minute, if the heading names that and nothing more."""
    plain = re.sub(r"\(.*\)|\[.*\]|(?i:(?<=hour)number)", "", heading)
    words = [word for word in words_in(plain) if word not in _FILLERS]
    if heading == "kW":
        return None
    if words[:1] == ["day"] and words[1:] == ["year"]:
        return "day"
    return _PARTS.get(words[0]) if len(words) == 1 else None


def names_time(heading: str) -> bool:
    # Short words mean time only on their own: mm is also rain, and PV solar power.
    return calendar_part(heading) is not None or any(
        word in _TIME_WORDS for word in words_in(heading) if len(word) > 2 or word == "dd"
    )


def names_start(heading: str) -> bool:
    return not _START_WORDS.isdisjoint(words_in(heading))


def names_end(heading: str) -> bool:
    return not _END_WORDS.isdisjoint(words_in(heading)) and not names_start(heading)


def names_code(heading: str) -> bool:
    """Tell whether a column of numbers is headed as quality flags or identifiers."""
    return not _CODE_WORDS.isdisjoint(words_in(heading))


def names_summary(cell: str) -> bool:
    return not _SUMMARY_WORDS.isdisjoint(words_in(cell))


def month_number(name: str) -> int | None:
    return _MONTHS.get(name.casefold().rstrip("."))
