"""Which variables each store format holds.

Released stores depend on these lists, so never edit one. To add a variable to the cube, raise
`FORMAT_VERSION` and give the new format a list of its own.
"""

from monitor.cube.schema import FORMAT_VERSION

_FITS = ("hurst", "se", "ci_low", "ci_high", "statistic", "p_fit", "p_brownian", "alpha")
_FORMAT_1 = ("close", *_FITS, "state", "regime", "quality")

# The variables that share a short chunk, in their order there, by the format that introduced
# that layout. A later format without an entry keeps the layout before it.
PACKED_LAYOUTS = {
    2: (*_FITS, "prob_persistent", "prob_anti_persistent", "state", "regime", "quality", "warning"),
}


def packed_variables(version: int = FORMAT_VERSION) -> tuple[str, ...]:
    """Return the variables that a format packs into one chunk. Format 1 packs none."""
    introduced = [since for since in PACKED_LAYOUTS if since <= version]
    return PACKED_LAYOUTS[max(introduced)] if introduced else ()


def stored_variables(version: int) -> tuple[str, ...]:
    """Return the cube's variables that a store of this format holds."""
    return _FORMAT_1 if version == 1 else ("close", *packed_variables(version))
