"""Letters that matplotlib's default font lacks, which it would draw as empty boxes."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from ..errors import warn


@cache
def _letters(path: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError):
        return frozenset(FT2Font(path).get_charmap())
    return frozenset()


@cache
def _family_with(letter: str) -> str | None:
    """The Last Resort font has a box for every letter, and fonts of coloured pictures cannot be scaled."""
    usable = (
        font
        for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name)
        if font.style == "normal"
        and not any(word in font.name for word in ("Last Resort", "LastResort", "Color"))
    )
    return next((font.name for font in usable if ord(letter) in _letters(font.fname)), None)


def use_fonts_with_all_letters(figure: Figure) -> None:
    """Fall back on any installed font that has a letter. Failing that, write its code, as in <U+950C>."""
    lacking: set[str] = set()
    for text in figure.findobj(Text):
        if (content := text.get_text()).isascii():
            continue
        own = _letters(font_manager.findfont(text.get_fontproperties()))
        families = {
            letter: _family_with(letter)
            for letter in content
            if not letter.isascii() and ord(letter) not in own
        }
        codes = {
            ord(letter): f"<U+{ord(letter):04X}>" for letter, family in families.items() if family is None
        }
        text.set_fontfamily([*text.get_fontfamily(), *dict.fromkeys(filter(None, families.values()))])
        text.set_text(content.translate(codes))
        lacking |= set(map(chr, codes))
    if lacking:
        warn(
            f"No font that matplotlib knows has the letters {''.join(sorted(lacking))!r}, so the pictures show their "
            "codes. Install one that has, such as a Noto font, and delete matplotlib's cache of fonts."
        )
