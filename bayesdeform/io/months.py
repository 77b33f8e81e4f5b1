"""The names of the months in the main European languages."""

import re
import unicodedata
from functools import lru_cache

ENGLISH = "january february march april may june july august september october november december"
_LANGUAGES = (
    ENGLISH,
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "jänner feber maerz april mai juni juli august september oktober november desember",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januar februar marts april maj juni juli augusti september oktober november december",
    "styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad "
    "grudzień",
    "stycznia lutego marca kwietnia maja czerwca lipca sierpnia września października listopada "
    "grudnia",
    "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь",
    "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
)
_WORD = re.compile(r"[^\W\d_]{3,}\.?")
# What stands between the parts in "1er mars", "5 de enero de 2020" and "the 5th of June".
_FILLER = re.compile(r"(?<=\d)(er|\.?o)(?=\s)|\b(del?|of|the)\s+")


def _bare(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _numbers() -> dict[str, int]:
    """Every name, and every beginning of one that no other month shares, as "jui" is."""
    found: dict[str, set[int]] = {"mrz": {3}, "mrt": {3}}
    for language in _LANGUAGES:
        for number, name in enumerate(_bare(language).split(), 1):
            for length in range(3, len(name) + 1):
                found.setdefault(name[:length], set()).add(number)
    return {name: numbers.pop() for name, numbers in found.items() if len(numbers) == 1}


MONTH_NUMBERS = _numbers()


def in_english(cell: str, letters: int | None = 3) -> str:
    """Put a date in lower case, with its month's name in English and cut to so many letters."""
    return _translated(cell, letters) if _WORD.search(cell) else cell.lower()


@lru_cache(maxsize=4096)
def _translated(cell: str, letters: int | None) -> str:
    def name(word: re.Match[str]) -> str:
        if (number := MONTH_NUMBERS.get(word[0].rstrip("."))) is None:
            return word[0]
        # The point of an abbreviation may also be all that parts it from the year.
        parts = word[0].endswith(".") and word.string[word.end() : word.end() + 1].isdigit()
        return ENGLISH.split()[number - 1][:letters] + "." * parts

    return _WORD.sub(name, _FILLER.sub("", _bare(cell)))
