"""Text in any encoding as UTF-8 with plain line ends."""

import codecs
import re

import numpy as np

from ._options import caution

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 949, 950, 874)]
_LATIN = ("cp1252", "cp1250", "cp1254", "cp1257")
# A few signs among digits are too little for a statistical detector, so everyday Western text is known by
# its characters: units, punctuation, and accented letters that come at most two in a row.
_WESTERN = re.compile("[äöüÄÖÜßéèàçÉñáíóúâôåÅØ]{0,2}|[µ°²³±·×‰€–—‘’“”„§…Ø\xa0]+")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_PROBE = 65536  # Bytes examined at a time: enough to tell text from binary data, and within the cache.


def is_binary(raw: bytes) -> bool:
    """Whether a file is no text, in any encoding that can be detected."""
    return _declared(raw) is None and len(_CONTROL.findall(raw[:_PROBE].rstrip(b"\0"))) > 2


def as_utf8(raw: bytes, encoding: str | None) -> bytes:
    """The text without a byte-order mark or padding, and with no bare carriage return."""
    encoding = encoding or _declared(raw)
    if encoding is not None:
        raw = _decoded(raw, encoding).encode("utf-8", "replace")
    elif not raw.isascii():
        try:
            # Often only the header has a µ, and decoding the rest would be wasted.
            head = raw.find(b"\n", _PROBE)
            plain_rest = head > 0 and np.frombuffer(raw, np.uint8, offset=head).max() < 128
            (raw[:head] if plain_rest else raw).decode("utf-8")
        except UnicodeDecodeError:
            raw = _decoded(raw, _code_page(raw)).encode()
    raw = raw.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    if b"\r" in raw and _has_bare_return(raw):
        raw = re.sub(rb"\r+\n|\r", b"\n", raw)
    if (place := raw.find(b"\0")) >= 0:
        line = raw.count(b"\n", 0, place) + 1
        raise ValueError(f"Line {line} holds a NUL byte. Repair the file, or give its --encoding.")
    return raw


def _has_bare_return(raw: bytes) -> bool:
    codes = np.frombuffer(raw, np.uint8)
    blocks = (codes[start : start + _PROBE + 1] for start in range(0, len(codes), _PROBE))
    return raw.endswith(b"\r") or any(((b[:-1] == ord("\r")) & (b[1:] != ord("\n"))).any() for b in blocks)


def _declared(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, known by a mark or by a zero in every other byte."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even = raw[0:2000:2]
    odd = raw[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        # In UTF-16, digits and Latin letters have a zero high byte and a printable low byte.
        if high.count(0) > 0.7 * len(high) and len(_CONTROL.findall(low)) < 0.01 * len(low):
            return encoding
    return None


def _decoded(raw: bytes, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except LookupError:
        raise ValueError(f"Unknown --encoding {encoding!r}. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"Line {line} is not {encoding} text. Give the right --encoding.") from None


def _code_page(raw: bytes) -> str:
    """The encoding of text that is not UTF-8."""
    from charset_normalizer import from_bytes

    lines = b"\n".join(dict.fromkeys(line for line in raw.splitlines() if not line.isascii()))[:_PROBE]
    as_unicode = lines.decode("utf-8", "replace")
    invalid = as_unicode.count("\ufffd")
    if raw.startswith(codecs.BOM_UTF8) or sum(not c.isascii() for c in as_unicode) >= 2 * invalid + 1:
        return "utf-8"  # Damaged, and the caller names the line.
    runs = re.findall(r"[^\x00-\x7f]+", lines.decode("cp1252", "replace"))
    if all(_WESTERN.fullmatch(run) for run in runs):
        return "cp1252"
    words = b" ".join(dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff][@-~\x80-\xff]*", lines)))
    # No language in Latin letters has many accents in a row.
    other_script = 2 * sum(len(run) for run in runs if len(run) > 3) > sum(map(len, runs))
    pages = [page for page in _CODE_PAGES if not (other_script and page in _LATIN)]
    matches = list(from_bytes(words, cp_isolation=[*pages, "gb18030"]))
    if not matches:
        raise ValueError("It is not UTF-8, and its code page is unclear. Give --encoding, such as cp1252.")
    best = matches[0]
    alike = [m for m in matches if m.chaos <= best.chaos and m.coherence >= best.coherence - 0.02]
    names = {name for match in alike for name in match.could_be_from_charset}
    encoding = next((name for name in pages if name in names), best.encoding)
    example = max(words.decode(encoding, "replace").split(), key=lambda word: len(word.encode()) - len(word))
    caution(
        f"The file's encoding was taken as {encoding}, in which one of its words reads {example!r}. If that "
        "is wrong, give --encoding."
    )
    return encoding
