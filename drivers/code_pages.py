"""The encoding of a text file: as given, as the file marks it, or as far as its words tell."""

import codecs
import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from .validation import InputError

_PAGES = {
    "Windows-1252": "cp1252",
    "Windows-1250": "cp1250",
    "GBK": "gb18030",
    "Shift-JIS": "cp932",
    "CP949": "cp949",
}
"""Those that are tried for a table that is not Unicode."""
_AS_WINDOWS_WRITES = {"gbk": "gb18030", "gb2312": "gb18030", "shift_jis": "cp932", "euc_kr": "cp949"}
_FOR_FILES = re.compile(r"cp\d|iso8859|gb|big5|shift_jis|euc_|utf-(8|16|32)|mac-|koi8|ascii|tis")
_ALPHABETS = {
    "Windows-1252": (
        "äöüßé",  # German
        "àâæçéèêëîïôœùûüÿ",  # French
        "áéíñóúüªº",  # Spanish
        "àèéìíòóù",  # Italian
        "áâãàçéêíóôõúªº",  # Portuguese
        "åäöæøéü",  # Nordic
        "äöüšž",  # Finnish
        "áéèëïóöü",  # Dutch
    ),
    "Windows-1250": (
        "äöüßé",
        "áčďéěíňóřšťúůýž",  # Czech
        "áäčďéíĺľňóôŕšťúýž",  # Slovak
        "ąćęłńóśźż",  # Polish
        "áéíóöőúüű",  # Hungarian
        "ăâîşţ",  # Romanian
        "čćđšž",  # Slovene and Croatian
    ),
}
_SIGNS = "°²µ§±·×÷€£©®™‰½¼¾•„“”‚‘«»‹›…¿¡"
_WORD = re.compile(r"[^\x00-\x40\x5b-\x60\x7b-\x7f\xa0\xad’´–—]+")
_UTF8_PAIR = re.compile(rb"[\xc2-\xc5][\x80-\xbf]")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|" + _UTF8_PAIR.pattern)
"""Western text has its accents in ones and twos, and Windows-1252 lacks those five bytes."""
_IN_DAILY_USE = {
    "GBK": ("gb2312", rb"(?:[\xa1-\xa3\xa6\xb0-\xd7][\xa1-\xfe])+"),
    "Shift-JIS": ("cp932", rb"(?:[\x81-\x83\x87-\x98][\x40-\xfc])+"),
    "CP949": ("cp949", rb"(?:[\xa1-\xa3\xa5\xa7\xb0-\xc8][\xa1-\xfe])+"),
}
"""The rows of each national standard that hold its signs, its alphabet and its common characters."""
_COMMONEST = {
    "CP949": set(
        "이다는의에을가하고지한로기서사은도를리자대어인시수나일아그정있적들으해부것상전라제구주만보스장"
        "과여우성게소내동니요면거마위신조문화원중했비계무개경공없었방오용생연되모유실분발음치간미관안러"
        "행물진할학세후차선저회재드불데운터속좌측왼른쪽앞뒤크바람닫열림힘떨짐험류패취효배풍엔함됨및외"
    ),
    "GBK": set(
        "的不了大个到出过可能而得里后家多成路都好经法当起开本进分面定力理期前高工点动机发部加内门间关量"
        "度车风背景干扰具掉落开启故障错测排气传麦克北南东低超常号况打滑换挡档轮波环境标记录第次合格不"
    ),
}
"""Of everyday and of workshop language."""
_SAMPLE_CELLS = 2000


class Decoded(NamedTuple):
    text: str
    encoding: str
    """Empty if it is not known. Only the text's ASCII can then be trusted."""
    doubt: str = ""
    """Why the encoding may be wrong."""


def codec_of(encoding: str) -> str:
    """Return Python's name for an encoding that files are saved in. Raise ValueError for any other."""
    with suppress(LookupError, ValueError):
        if _FOR_FILES.match(name := codecs.lookup(re.sub(r"(?i)^windows-?(?=\d+$)", "cp", encoding)).name):
            return _AS_WINDOWS_WRITES.get(name, name)
    raise ValueError(
        f"{encoding!r:.40} is not a known encoding; it may be UTF-8, {', '.join(_PAGES)} or the like"
    )


def decode_text(raw: bytes, garbling_is_harmless: bool = False) -> str:
    """Decode UTF-8, UTF-16 or Western European text in Windows-1252, with plain line ends."""
    try:
        text = raw.decode(_unicode(raw))
    except UnicodeDecodeError as error:
        text = raw.decode("cp1252", errors="replace")
        if error.encoding != "utf-8" or not (garbling_is_harmless or _is_western(raw)):
            raise InputError(
                f"{_line(raw, error)} is in an unknown encoding; save the file as UTF-8"
            ) from None
    return _plain_lines(text)


def decode_table(raw: bytes, given: str | None, is_known: Callable[[str], bool]) -> Decoded:
    """Decode a table's text. A code page is sure if it alone makes cells into words that `is_known`."""
    marked = _unicode(raw)
    if given and marked == "utf-8-sig" and not raw.startswith(codecs.BOM_UTF8):
        return _as_given(raw, given)
    try:
        return Decoded(_plain_lines(raw.decode(marked)), marked.removesuffix("-sig").upper())
    except UnicodeDecodeError as error:
        if marked != "utf-8-sig":
            raise InputError(f"{_line(raw, error)} is not valid {marked.upper()}; save it as UTF-8") from None
        line = _line(raw, error)
    texts = _samples(raw)
    known = {
        page: sum(is_known(cell) for cell in re.split(r"[\n|]", text)[:500] if not cell.isascii())
        for page, text in texts.items()
    }
    pages = [page for page in texts if known[page] == max(known.values())]
    is_sure = len({texts[page] for page in pages}) == 1 and known[pages[0]] > 0
    if not is_sure:
        pages = [page for page in pages if _is_plausible(texts[page], page)]
        is_sure = pages[:1] == ["Windows-1252"] and len({texts[page] for page in pages}) == 1
    if not pages and not _NOT_WESTERN.search(raw):
        pages = ["Windows-1252"]
    if not (page := _likeliest(pages, texts)):
        text = _plain_lines(raw.decode("cp1252", errors="replace"))
        return Decoded(
            text, "", f"{line} is in an unknown encoding, so only plain letters and numbers are read"
        )
    cells = texts[page].split("\n")
    other = texts.get("Windows-1250" if page == "Windows-1252" else "Windows-1252", "")
    shown = next((cell for cell in cells[:500] if cell not in other), cells[0]).strip()
    doubt = "" if is_sure else f"the encoding is taken to be {page}, which gives {shown!r:.60}"
    return Decoded(_plain_lines(raw.decode(_PAGES[page])), page, doubt)


def _samples(raw: bytes) -> dict[str, str]:
    """Return the cells beyond ASCII, one to a line, in each code page in which the file is valid."""
    cells = dict.fromkeys(cell for cell in re.split(rb'[;,\t"\r\n]', raw) if not cell.isascii())
    sample, texts = b"\n".join(list(cells)[:_SAMPLE_CELLS]), {}
    for page, codec in _PAGES.items():
        with suppress(UnicodeDecodeError):
            raw.decode(codec)
            texts[page] = sample.decode(codec)
    return texts


def _is_western(raw: bytes) -> bool:
    """Return whether it may be in Windows-1252, and makes no better sense in another code page."""
    if _NOT_WESTERN.search(raw):
        return False
    texts = _samples(raw)
    plausible = [text for page, text in texts.items() if _is_plausible(text, page)]
    return not plausible or texts["Windows-1252"] in plausible


def _as_given(raw: bytes, given: str) -> Decoded:
    try:
        text = raw.decode(codec_of(given))
    except UnicodeDecodeError as error:
        raise InputError(f"{_line(raw, error)} is not in the encoding {given}; give the right one") from None
    doubt = ""
    with suppress(UnicodeDecodeError):
        if raw.decode() != text:
            doubt = f"it is read as {given}, as asked, but looks like UTF-8"
    return Decoded(_plain_lines(text), given, doubt)


def _is_plausible(text: str, page: str) -> bool:
    """Return whether people would write this in the languages that the code page is for."""
    if page in _IN_DAILY_USE:
        codec, common = _IN_DAILY_USE[page]
        try:
            return bool(re.fullmatch(common, re.sub(r"[\x00-\x7f]", "", text).encode(codec)))
        except UnicodeEncodeError:
            return False
    if _UTF8_PAIR.search(text.encode(_PAGES[page])):  # a damaged UTF-8 file
        return False
    return all(
        (len(word) == 1 or re.search("[A-Za-z]", word))
        and _is_of_one_language(re.sub("[×·°µ]", "", word.strip(_SIGNS)), page)
        for word in set(_WORD.findall(text))
        if not word.isascii()
    )


def _is_of_one_language(text: str, page: str) -> bool:
    accented = {letter for letter in text.lower() if not letter.isascii()}
    return any(accented <= set(alphabet) for alphabet in _ALPHABETS[page])


def _likeliest(pages: list[str], texts: dict[str, str]) -> str | None:
    """Choose among code pages that all give plausible text, or return None."""
    if latin := [page for page in pages if page in _ALPHABETS]:
        letters = {page: re.sub(r"[\W\d²µ]", "", texts[page]) for page in latin}
        return next((page for page in latin if _is_of_one_language(letters[page], page)), latin[0])
    if pages == ["GBK", "CP949"]:  # all Korean is valid Chinese, and some Chinese valid Korean
        count = len(re.findall("[가-힣]", texts["CP949"]))
        common = {page: sum(letter in _COMMONEST[page] for letter in texts[page]) for page in pages}
        less, more = sorted(pages, key=lambda page: common[page])
        return more if common[more] >= max(2, count / 2, 2 * common[less]) else None
    return pages[0] if len(pages) == 1 else None


def _unicode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _line(raw: bytes, error: UnicodeDecodeError) -> str:
    number = raw.count(b"\n", 0, error.start) + 1
    return f"line {number}"


def _plain_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
