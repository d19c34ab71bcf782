"""Which Windows code page a file is in. The choice bears on names, never on numbers.

A lab's file has only a few words outside ASCII, too few for a detector that counts frequencies. So each
page is tried, and the one wins in which those words are spelt most like words of one language.
"""

import locale
import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

#: The signs that stand beside numbers, in any language.
_SIGNS = "°µ²³±·×€§–—“”‘’„«»…½¼¾ºª©®™‰№Øø\xa0"
_WORD = re.compile(r"[^\W\d_µºª²³¹½¼¾]+")
#: Spellings that no Western language has, and that Central European words take on in its page.
_NOT_WESTERN = "ì.|œ[^uie]|ç[^aouãõ]|ñ([^aeiouáéíóú]|$)|[aeiou]æ|[æø][aeiouáéí]|õ([^e]|$)"
#: The 400 or so commonest syllables. Chinese that is misread as Korean seldom hits them.
_HANGUL = (
    "가각간갈감갑값강같개거건걸검것게겨격견결겹경계고곡곤골공과관광괴교구국군굴굽권귀규균그극근글금급기긴길김"
    "까깊께끝나날남내냐너널널네년노높누느는늘능니다단달담답당대댐더덕데도독돌동되된될두둥뒤드득든들등디따때또"
    "라락란람랑래램략량러럴럼럽레렉려력련렬령로록론롤료루류률륨르른를름리린릴림립링마막만많말망매머먼메멘며면"
    "명모목몰무문물므미민밀및바박반받발방배백버번벌범법베벽변별병보복본볼봉부북분불붕브블비빔빙사산살삼상새색"
    "생서석선설섬섭성세센셀소속손송수순술스슬습승시식신실심십아악안않알암압앙애액앵야약양어억언업없었에엔여역"
    "연열염였영예오온올와완왼외요용우운울움원월위유육율으은을음응의이인일임입있자작잔장재저적전절점접정제조족"
    "존종좌주준중즈증지직진질짐집차착찰참창채책처척천철첫청체초총최추축출충취측층치침카칼커컨케코콘콜크클큰키"
    "타탄탈탑태터턴테텍토톤통투트특틀티파판팔패퍼페편평폐포폭표푸품풍프플피필하학한할함합항해핵했행향험헤현협"
    "형호혼홀화확환활황회획횟횡효후훈휨흐흡흥희히힌힘"
)
#: Parts of words that labs use. They settle a tie.
_LAB_WORDS = re.compile(
    "(?i)čas|erő|forţ|yük|değiş|siła|jėga|位移|荷载|荷載|载荷|载重|試驗|试验|试件|試體|时间|時間|应变|应力|應變|墙|牆"
    "|力|节点|加载|δύναμη|μετατόπ|φορτίο|荷重|変位|試験|하중|변위|시험|실험|시간|сила|нагруз|врем|испыт|نيرو|زمان|تغيير"
)
#: Scores within this of each other are a tie.
_TIE = 0.1


class Guess(NamedTuple):
    encoding: str
    #: Says which page was taken, if another fits as well, or none fits well.
    warning: str | None = None


def _is_cased(word: str) -> bool:
    """Lower case, capitals, a capital first, or a unit such as кН."""
    return len(word) < 4 or word.isupper() or re.sub("[A-Z]", "", word[1:]).islower()


def _latin(alphabets: str, never: str, word: str) -> list[bool]:
    """For each language, whether the word could be of it. Accented letters stand among plain ones."""
    accented = set(re.sub("[A-Za-z]", "", word))
    plausible = _is_cased(word) and (len(word) == 1 or re.search("[A-Za-z]", word) is not None)
    plausible = plausible and not re.search(never, word.lower())
    return [plausible and accented <= {*letters, *letters.upper()} for letters in alphabets.split()]


def _cyrillic(word: str) -> list[bool]:
    spelt = re.fullmatch("[а-яёіїєґјљњћђџ]+", word.lower()) and word[0] not in "ъьыЪЬЫ"
    spoken = len(word) < 4 or re.search("[аеиоуыэюяіїєъ]", word.lower())
    return [bool(spelt and spoken and _is_cased(word))]


def _greek(word: str) -> list[bool]:
    spelt = re.fullmatch("[α-ρσ-ωά-ίόύώϊϋ]*ς?", word.lower()) and _is_cased(word)
    stressed = word.isupper() or len(word) < 4 or len(re.findall("[ά-ίόύώ]", word.lower())) == 1
    return [bool(spelt and stressed)]


def _arabic(word: str) -> list[bool]:
    return [re.fullmatch("[آأإا-غف-يئءپچژگک]{2,}", word) is not None]


def _alphabetic(fits: Callable[[str], list[bool]], text: str) -> float:
    """The share of the words and signs outside ASCII that fit, in the language that most of them fit."""
    words = [word for word in _WORD.findall(text) if not word.isascii() and word not in _SIGNS]
    signs = re.findall(r"[^\0-\x7f]", _WORD.sub(lambda word: word[0] * (word[0] in _SIGNS), text))
    # A sign inside a word is a letter of another page, as in Si³a for Siła.
    inside_words = len(re.findall(r"[^\W\d][²³¹¾±º][a-zà-ÿ]|[^\0-\x7f][°µ²³±·§«»½¼¾][^\0-\x7f]", text))
    good = max(map(sum, zip(*map(fits, words), strict=True)), default=0)
    good += sum(sign in _SIGNS for sign in signs) - inside_words
    return good / max(len(words) + len(signs), 1)


def _ideographic(encoding: str, common: bytes, text: str) -> float:
    """The share of characters in the page's own first level, which holds those in everyday use."""
    signs = re.findall(r"[^\0-\x7f]", text)
    good = sum(re.fullmatch(common, sign.encode(encoding, "replace")) is not None for sign in signs)
    return good / max(len(signs), 1) * _in_runs(text)


def _korean(text: str) -> float:
    """Korean always passes for Chinese, but not the reverse. So each common syllable is evidence."""
    signs = re.findall(r"[^\0-\x7f℃㎜㎝㎏±×°μ·]", text)
    good = sum(sign in _HANGUL for sign in signs)
    return good / max(len(signs), 1) * _in_runs(text) * (1 + _TIE / 2 * min(good - 1, 4))


def _in_runs(text: str) -> float:
    """An accent or a degree sign and the letter after it also make one character, but it stands alone."""
    return 1.0 if re.search(r"[^\0-\x7f]{2}", text) else 0.5


def _latin_page(alphabets: str, never: str = "^$") -> Callable[[str], float]:
    return partial(_alphabetic, partial(_latin, alphabets, never))


#: The likeliest first.
_PAGES: dict[str, tuple[str, Callable[[str], float]]] = {
    "cp1252": (
        "Western European",
        _latin_page("äöüßé àâçéèêëîïôùûüœ áéíñóúü áàâãçéêíóôõú àèéìòù åäöé æøåé", _NOT_WESTERN),
    ),
    "gb18030": (
        "Chinese (GBK)",
        partial(_ideographic, "gb18030", rb"[\xa1\xa3\xa6\xb0-\xd7][\xa1-\xfe]"),
    ),
    "cp932": ("Japanese", partial(_ideographic, "cp932", rb"(?s)[\x81-\x83\x87-\x98].")),
    "cp949": ("Korean", _korean),
    "cp1251": ("Cyrillic", partial(_alphabetic, _cyrillic)),
    "cp1254": ("Turkish", _latin_page("çğıöşüâîİ")),
    "cp1250": (
        "Central European",
        _latin_page("ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíľĺňóôŕšťúýž áéíóöőúüű ăâîşţ čćđšž"),
    ),
    "cp950": ("Chinese (Big5)", partial(_ideographic, "cp950", rb"(?s)[\xa1-\xc6].")),
    "cp1253": ("Greek", partial(_alphabetic, _greek)),
    "cp1256": ("Arabic", partial(_alphabetic, _arabic)),
    "cp1257": ("Baltic", _latin_page("ąčęėįšųūž āčēģīķļņšūž äöõüšž")),
}


def guess(data: bytes) -> Guess:
    """The likeliest encoding of bytes that are not valid UTF-8."""
    first = re.search(rb"[\x80-\xff]", data)
    start = max(first.start() - 40, 0) if first else 0
    runs = re.findall(rb"[@-~]*+[\x80-\xff][@-~\x80-\xff]*", data[start : start + 20_000])
    sample = b" ".join(list(dict.fromkeys(runs))[:300])
    as_utf8 = sample.decode("utf-8", "replace")
    if len(re.findall(r"[^\0-\x7f\ufffd]", as_utf8)) > 3 * as_utf8.count("\ufffd"):
        return Guess(
            "utf-8", "a few characters are not UTF-8 and were lost; type them again, and save as UTF-8"
        )
    own = locale.getencoding().replace("cp936", "gb18030")
    if own not in _PAGES and re.fullmatch(r"cp(874|125\d)", own):
        return Guess(own)
    texts = {page: sample.decode(page, "replace") for page in _PAGES}
    scores = {page: score(texts[page]) for page, (_, score) in _PAGES.items()}
    for page, text in texts.items():
        # On Windows, the file was most likely saved on this PC.
        scores[page] += 2 * _TIE * (min(len(_LAB_WORDS.findall(text)), 2) + (page == own))
    best = max(scores, key=scores.__getitem__)
    rivals = [page for page in scores if scores[page] > scores[best] - _TIE and texts[page] != texts[best]]
    # Most Western words are possible words of another Latin page too, and that would be a daily warning.
    if scores[best] >= 0.7 and (best == "cp1252" or not rivals):
        return Guess(best)
    return Guess(
        best,
        f"it is not UTF-8, and was read as {_PAGES[best][0]} text; if a name looks wrong, save it as UTF-8",
    )
