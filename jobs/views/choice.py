"""The markets that `--market` and `--group` ask for."""

from collections.abc import Collection, Mapping

from jobs.errors import UsageError, unknown_market
from monitor.names import nearest_name_advice
from store.repository.catalog import Market


def chosen_markets(
    known: Mapping[str, Market], names: Collection[str], groups: Collection[str]
) -> dict[str, Market]:
    """Return the markets that are among `names` and in one of `groups`. Empty means all."""
    labelled = {market.labels.group for market in known.values()} - {""}
    for name in names:
        if name not in known:
            raise unknown_market(name, known)
    for group in groups:
        if group and group not in labelled:
            advice = nearest_name_advice(group, labelled) or ", which has no groups"
            raise UsageError(f"there is no group {group} in the store{advice}")
    kept = {
        name: market
        for name, market in known.items()
        if (not names or name in names) and (not groups or market.labels.group in groups)
    }
    if known and not kept:
        raise UsageError(f"none of those markets is in the group {' or '.join(groups)}")
    return kept
