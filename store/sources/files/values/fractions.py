"""Recognise prices in 32nds and other fractions, as bonds and grains are quoted. None is read.

The digits after the mark may count 8ths, 32nds or 64ths, and a file does not say which.
"""

import re

import numpy as np

from store.sources.files.table import Mask, TextColumn, encode, matches

ADVICE = "is a price in 32nds or another fraction, and must be converted to a decimal number"

# 101-16, 101'16+, 101'16.5, 101-16¼, 450'2, 101:16 or 101 17/32.
_FRACTION = re.compile(
    "(?:\\d{1,4}['\u2019\"^]|\\d{1,3}-|\\d{3}:)\\d{1,3}(?:\\.\\d+)?[+¼½¾]?|\\d+[ -]\\d+/\\d+"
)
# Switzerland marks thousands with an apostrophe, so 101'170 could be either.
_APOSTROPHE_AND_THREE = "^\\d+['\u2019]\\d{3}"
# The third digit counts eighths of a 32nd, with no 4 or 9, or halves of a 64th.
_THIRTY_SECONDS = re.compile(r"\d{1,3}\D(?:[0-2]\d|3[01])[0-35-8]")
_SIXTY_FOURTHS = re.compile(r"\d{1,3}\D(?:[0-5]\d|6[0-3])[05]")
_BOND_PRICES = range(50, 250)
_FEWEST_TO_JUDGE = 20


def is_fraction(cell: str) -> bool:
    return _FRACTION.fullmatch(cell) is not None


def mistaken_for_thousands(cells: TextColumn) -> Mask:
    """Tell which cells of a column, such as 101'170, would be misread as thousands.

    They all are if each fits the notation, and if they are as large as a bond's prices or step
    from one whole number to the next without the values that would lie between.
    """
    candidates = matches(cells, _APOSTROPHE_AND_THREE)
    distinct = encode(cells.filter(candidates))[1]
    are_32nds = all(map(_THIRTY_SECONDS.fullmatch, distinct))
    if not (are_32nds or all(map(_SIXTY_FOURTHS.fullmatch, distinct))):
        return np.zeros_like(candidates)
    wholes = {int(cell[:-4]) for cell in distinct}
    # A share that costs 101'200 francs moves in hundreds.
    is_bond = wholes.issubset(_BOND_PRICES) and not all(cell.endswith("00") for cell in distinct)
    steps_over = len(distinct) >= _FEWEST_TO_JUDGE and any(whole + 1 in wholes for whole in wholes)
    return candidates & (is_bond or steps_over)
