"""The words of headers and months, in the languages that price files come in.

They are listed as `fold` gives them: in lower case and without accents.
"""

import re
import unicodedata
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache


class Field(Enum):
    """What a column holds. If a header has words for two fields, the earlier one here wins."""

    OTHER = auto()
    CHANGE = auto()
    VOLUME = auto()
    OPEN = auto()
    HIGH = auto()
    LOW = auto()
    DATE = auto()
    TIME = auto()
    SYMBOL = auto()
    ADJUSTED = auto()
    CLOSE = auto()
    LAST = auto()
    PRICE = auto()
    NAME = auto()
    CODE = auto()
    UNKNOWN = auto()


_Words = dict[re.Match[str], Field | None]
CLOSES = (Field.ADJUSTED, Field.CLOSE, Field.LAST, Field.PRICE)  # Best first.
BAR = (Field.OPEN, Field.HIGH, Field.LOW)
NAMING = (Field.SYMBOL, Field.NAME, Field.CODE)  # Best first.

_WORDS = {
    Field.OTHER: """prev previous prior vortag veille anterior precedente vorige bid ask
        offer geld brief dividend dividends dividende dividendo div split splits gains
        openint oi interest spread vwap wap average avg cap marketcap factor coefficient
        count nobs unnamed row nr no year month week weekday jahr monat wochentag per
        currency wahrung devise moneda valuta""",
    Field.CHANGE: """change chg changes return returns ret pct percent var variation
        variacao variacion variazione veranderung anderung rendite rendement rendimento
        rendimiento retorno zmiana verandering forandring изменение изм fark 涨跌幅""",
    Field.VOLUME: """volume vol volumen volumi wolumen volym volum tickvol turnover umsatz
        stuck stucke shares traded trades quantity qty obrot omzet omsattning hacim hac
        объем objem 成交量 出来高 거래량""",
    Field.OPEN: """open opening first eroffnung eroeffnung eroffnungskurs erster ouverture
        ouv premier apertura abertura otwarcie otwarcia openingskoers oppning oppningskurs
        abning avaus acilis открытие откр nyito ανοιγμα 开盘 开盘价 始値 시가""",
    Field.HIGH: """high highest max maximum hoch hochst tageshoch hochstkurs haut maximo
        maxima massimo najwyzszy maksimum hoog hoogste hogsta hoy hoj ylin yuksek максимум
        макс υψηλο 最高 最高价 高値 고가""",
    Field.LOW: """low lowest min minimum tief tiefst tagestief tiefstkurs bas minimo
        minima najnizszy laag laagste lagsta lav alin dusuk минимум мин χαμηλο 最低 最低价 安値
        저가""",
    Field.DATE: """date dates datetime tradedate datum data fecha dato dia jour tag
        handelstag seance giorno dzien dag paiva paivamaara pvm tarih дата ημερομηνια dt
        日期 交易日期 dlycaldt datadate 日付 날짜 일자""",
    Field.TIME: """time timestamp ts unix epoch zeit uhrzeit heure hora ora czas godzina
        tijd tid время period periode hour minute 时间 時間""",
    Field.SYMBOL: """symbol symbols ticker tickers tic sym ric symbole simbolo kurzel
        тикер""",
    Field.ADJUSTED: """adj adjusted adjclose ajuste ajustee ajustado ajustada aggiustata
        aggiustato rettificata rettificato bereinigt bereinigter angepasst angepasster
        skorygowany skorygowane aangepast aangepaste justerad""",
    Field.CLOSE: """close closing closeprice schluss schlusskurs schlusspreis schlussstand
        cloture clot fermeture cierre fechamento fecho chiusura zamkniecie zamkniecia slot
        slotkoers slutkurs stangning stangningskurs sluttkurs lukkekurs luk paatos
        paatoskurssi kapanis закрытие закрытия zaro zaroar zaver zaverecny inchidere
        κλεισιμο 收盘 收盘价 終値 종가""",
    Field.LAST: """last settle settlement letzter zuletzt dernier ultimo ultima ostatnio
        ostatni laatste senaste senast sidste siste viimeisin simdi son последняя""",
    Field.PRICE: """price prices value level nav rate index kurs preis wert stand cours
        prix valeur precio valor preco cotacao cotizacion prezzo valore quotazione cena
        wartosc koers prijs pris hinta kurssi fiyat цена курс значение kurz arfolyam pret
        τιμη indice""",
    Field.NAME: """name code id isin wkn cusip sedol permno secid security instrument
        asset stock market series fund company nom nombre nome naam nazwa titre titolo
        codigo wertpapier""",
}
# A header with one of these words could also be the name of a series.
_RARE_WORDS = {
    Field.OTHER: "前 昨 前日 전일 因子 系数 係数",
    Field.CHANGE: "涨跌 漲跌 前日比 등락률",
    Field.VOLUME: "dlyvol cshtrd 成交额 成交金额 売買高",
    Field.OPEN: "prcod 開盤 開市",
    Field.HIGH: "prchd",
    Field.LOW: "prcld",
    Field.CLOSE: "prccd fech stangn закр 收盤 收市",
    Field.PRICE: """prc dlyprc fiyati 价 價 价格 價格 価格 股价 股價 株価 주가 가격 净值 淨值
        基準価額""",
    Field.CODE: """gvkey stkcd codneg hisse papel ativo kod kodu код 代码 股票代码 证券代码 代號
        コード 銘柄コード 종목코드""",
}
# These count only as a whole header: "Exchange Rate" and "Unit Price" are prices.
_REMARKS = """note notes comment comments remark remarks source status flag exchange unit units
    amount outstanding shrout cshoc ajexdi preclose"""
_WHOLE_HEADERS = {"day": Field.DATE, "tscode": Field.CODE, "closeunadj": Field.LAST}
_WHOLE_HEADERS |= dict.fromkeys(_REMARKS.split(), Field.OTHER)
# Abbreviations of vendors and exchanges, without marks. They count only if no header says "close".
_VENDOR_HEADERS = {
    Field.CLOSE: r"(off|cf|dly|tdd)?cl(s|sg|os|ose)(pr|prc|pric|price|px)|(off|cf|dly)close",
    Field.LAST: r"trdprc1|cflast|preult|(last|lst|sttlm|settl?e?)(pr|prc|pric|px)",
    Field.SYMBOL: r"tckr(symb?)?|symb",
}
_ADJUSTED_UNSPACED = (
    "[不未无無非]?[前后後]?(?:复权|復權)|(?:分割|権利落ち)?[经經已未]?(?:调整|調整|修正|補正)[前后後済]?み?"
    "|还原|還原|可比|미?(?:수정|조정)"
)
# A header calls a close raw with a word for "not" beside "adjusted", or with one word for both.
_NEGATION = re.compile("not?|non|nao|sin|sem|sans|nicht|niet|nie|ej|ikke|ei|nem|не|без|μη|un")
_RAW = re.compile(r"unadj\w*|\w+(?:m[ae]mis|[ae]tlan|maton)|απροσαρμ\w+|[不未无無非미]\w+|\w+前")
# The stems that make a close or a price an adjusted one, in each language that has a close above.
# Short ones count only as abbreviations, since AGG and KOR are tickers.
_ADJUSTED = re.compile(
    r"""(agg|aj|ajus|aangep|ber|gecorr|just|oik|rett|s?kor|\u03c0\u03c1\u03bf\u03c3)\.
    |ad?just(?!flag|fac|ab)\w*|aggiust\w+|rettific\w+|(?!un)\w*bereinig\w+
    |berichtigt\w*|angepasst\w*|korrig\w+|skoryg\w+|dostosowan\w+|aangepast\w*|gecorrigeerd\w*
    |(\w{4,})?juster\w+|oikais\w+|korjat\w+|mukautet\w+|duz|dzl|duzlt?|duzeltil\w+|ayarlan\w+|\w?корр\w*|(ki)?igazit\w+
    |modosit\w+|upraven\w+|ocisten\w+|corectat\w*|corrig\w+|\w*προσαρμ\w*|[qh]fq
    |"""
    + _ADJUSTED_UNSPACED,
    re.VERBOSE,
)
_CURRENCY_WORDS = """usd eur gbp gbx chf jpy cny hkd inr aud cad nzd sek nok dkk pln czk huf try rub
    brl mxn zar krw sgd euro"""
_FILLER_WORDS = """px of the in at de del di da do du d la le a day daily official trade trading obs
    observation unadjusted plus local utc gmt 値 日 单位 單位"""
CURRENCIES = frozenset(_CURRENCY_WORDS.split())
_FILLERS = CURRENCIES.union(_FILLER_WORDS.split())
_MONTH_NAMES = (
    """january januar janner janvier enero janeiro gennaio januari styczen stycznia январь
    января ocak""",
    """february februar fevrier febrero fevereiro febbraio februari luty lutego февраль февраля
    subat""",
    "march marz maerz mrz mars marzo marco maart mrt marts marzec marca март марта mart",
    "april avril abril aprile kwiecien kwietnia апрель апреля nisan",
    "may mai mayo maio maggio mei maj maja май мая mayis",
    "june juni juin junio junho giugno czerwiec czerwca июнь июня haziran",
    "july juli juillet julio julho luglio lipiec lipca июль июля temmuz",
    "august aout agosto augustus augusti sierpien sierpnia август августа agustos",
    "september septembre septiembre setembro settembre wrzesien wrzesnia сентябрь сентября eylul",
    """october oktober octobre octubre outubro ottobre pazdziernik pazdziernika октябрь октября
    ekim""",
    "november novembre noviembre novembro listopad listopada ноябрь ноября kasim",
    """december dezember decembre diciembre dezembro dicembre grudzien grudnia декабрь декабря
    aralik""",
)
_PLAIN_LETTERS = str.maketrans({"ł": "l", "ø": "o", "\u0131": "i", "æ": "ae"})


@dataclass(frozen=True)
class Label:
    """What a header says."""

    field: Field
    rest: str
    """What is left after the known words: "AAPL" in "AAPL.Close"."""
    is_rare: bool = False
    """Whether the field was found from a rare word, or from words that are run together."""

    @property
    def plain(self) -> Field:
        """Return the field if the header says nothing else, and otherwise UNKNOWN."""
        return Field.UNKNOWN if self.rest else self.field


def fold(text: str) -> str:
    """Return text in lower case, without accents, and with single spaces."""
    text = " ".join(text.casefold().split())
    if text.isascii():
        return text
    letters = unicodedata.normalize("NFKD", text.translate(_PLAIN_LETTERS))
    return unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c)))


def _by_word(listed: dict[Field, str]) -> dict[str, Field]:
    return {fold(word): field for field, words in listed.items() for word in words.split()}


_COMMON = _by_word(_WORDS)
_FIELDS = _COMMON | _by_word(_RARE_WORDS)
_UNSPACED = "\u3040-\u9fff\uac00-\ud7af"  # Chinese, Japanese and Korean run their words together.
_LISTED = " ".join([*_WORDS.values(), *_RARE_WORDS.values(), _FILLER_WORDS])
_RUN_TOGETHER = re.findall(f"[{_UNSPACED}]+", _LISTED)
_WORD = re.compile(
    "|".join([_ADJUSTED_UNSPACED, *sorted(_RUN_TOGETHER, key=len)[::-1]])
    + rf"|[^\W_{_UNSPACED}]+|[^\W_]"
)


@lru_cache(maxsize=4096)
def read_label(header: str) -> Label:
    """Find the field that a header's words stand for, and what else the header says."""
    # Drop numbering ("4. close"), pandas' suffix for a repeated header, and Yahoo's explanations.
    text = re.sub(r"(?i)^\d[a-z]?\. |(?<=\D)\.\d+$|: \d+\w*$| adjusted for .*", "", header[:200])
    text = unicodedata.normalize("NFKC", text)
    if whole := _WHOLE_HEADERS.get(re.sub("[ _]", "", fold(text))):
        return Label(whole, "", is_rare=True)
    words = list(_WORD.finditer(text))
    if re.search("[a-z][A-Z]", text) and text.isascii() and fold(text) not in _FIELDS:
        words = list(re.finditer(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", text))
    known, is_rare = {word: _field_of(fold(word[0])) for word in words}, False
    if set(CLOSES).intersection(known.values()):
        known = _with_adjustment(known)
        is_rare = len(known) < len(words) and "unadjusted" not in fold(text)
    fields = {Field.CHANGE} if "%" in text else set()
    unknown, apart = [], re.findall(r"[^\W_]+", text)
    for word, field in known.items():
        in_brackets = text.count("(", 1, word.start()) > text.count(")", 1, word.start())
        if in_brackets and field not in (Field.ADJUSTED, Field.CLOSE, *BAR):
            continue  # A unit or a remark.
        if field:
            fields.add(field)
            is_rare |= fold(word[0]) not in _COMMON or not (text.isascii() or word[0] in apart)
        elif fold(word[0]) not in _FILLERS:
            unknown.append(word)
    if not fields:
        return Label(Field.UNKNOWN, header)
    field = Field.TIME if fields == {Field.OPEN, Field.TIME} else min(fields, key=lambda f: f.value)
    if not unknown:
        return Label(field, "", is_rare)
    start = unknown[0].start()
    return Label(field, text[start - text[:start].endswith("^") : unknown[-1].end()], is_rare)


def vendor_field(header: str) -> Field:
    """Return the field of a vendor's own abbreviation, such as LSEG's TRDPRC_1."""
    letters = re.sub(r"[\W_]", "", fold(header))
    fields = (field for field, words in _VENDOR_HEADERS.items() if re.fullmatch(words, letters))
    return next(fields, Field.UNKNOWN)


def _field_of(word: str) -> Field | None:
    is_run_together = re.fullmatch(r"adj(usted)?(clos|cp|pr)\w*|closeadj\w*", word)
    return Field.ADJUSTED if is_run_together else _FIELDS.get(word)


def _with_adjustment(known: _Words) -> _Words:
    """Reread the words of a close's header, which may call it adjusted or raw."""
    adjusting = [word for word in known if known[word] is Field.ADJUSTED or _adjusts(word)]
    raw = [word for word in known if adjusting and _NEGATION.fullmatch(fold(word[0]))]
    raw += [
        w for w in known if _RAW.fullmatch(fold(w[0])) or (fold(w[0]), len(known)) == ("raw", 2)
    ]
    if raw:  # Rank it below a plain close, because that one is then the adjusted close.
        rest = {word: field for word, field in known.items() if word not in raw + adjusting}
        return {word: Field.LAST if field is Field.CLOSE else field for word, field in rest.items()}
    causes = [word for word in known if adjusting and fold(word[0]).startswith(("split", "div"))]
    return known | dict.fromkeys(adjusting + causes, Field.ADJUSTED)


def _adjusts(word: re.Match[str]) -> bool:
    """Tell whether a word, or its abbreviation with a full stop, means "adjusted"."""
    stop = "." if re.match(r"\.(?!\w)", word.string[word.end() :]) else ""
    return any(_ADJUSTED.fullmatch(fold(word[0]) + end) for end in ("", stop))


@lru_cache(maxsize=1024)
def month_number(word: str) -> int:
    """Return the month of a name or its abbreviation, or 0."""
    folded = fold(word)
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(folded) for name in names.split())
    ]
    return months[0] if len(months) == 1 and len(folded) >= 3 else 0


def is_known_word(word: str) -> bool:
    """Tell whether a word is a field, a month or a currency, and is not in mixed case."""
    in_one_case = word.islower() or word.isupper() or word.istitle() or word == word.swapcase()
    return in_one_case and (fold(word) in _FIELDS or month_number(word) > 0 or word in ("zł", "Kč"))
