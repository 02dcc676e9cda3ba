"""Doubt a source that has lost many members at once, until a second night finds the same."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from jobs.sources.files import short_hash
from jobs.sources.interface import Found, Reply, Request
from store.prices.records import Finding

# Delistings can explain the loss of this many members at once, or of a tenth of them.
FEW_MEMBERS = 3


def doubt_loss(
    what: str,
    missing: Collection[str],
    before: Collection[str],
    last_night: Mapping[str, str],
    reply: Reply,
) -> Finding | None:
    """Return why `what` may be half-written, if it may. Note in `reply` what it has lost."""
    if len(missing) <= FEW_MEMBERS or 10 * len(missing) <= len(before):
        return None
    reply.losses[what] = short_hash(repr(sorted(missing)))
    if last_night.get(what) == reply.losses[what]:
        return None
    detail = (
        f"{what} has lost {len(missing):,} of its {len(before):,} series at once, so it may be "
        "half-written; if the next run finds the same ones missing, it is believed"
    )
    return Finding(code="half-written", detail=detail)


def guard_members(request: Request, reply: Reply, last_night: Mapping[str, str]) -> None:
    """Fail the members of each file that has lost many, or else the universe if it has."""
    members = request.watched
    missing = (members.keys() - reply.markets.keys()) | reply.absent
    by_file = defaultdict(set)
    for name, market in members.items() if missing else ():
        by_file[market.labels.file].add(name)
    for file in by_file.keys() & reply.files.keys():
        names = by_file[file]
        if failure := doubt_loss(file, missing & names, names, last_night, reply):
            reply.markets = {n: found for n, found in reply.markets.items() if found.file != file}
            for name in names:
                is_joined = members[name].labels.is_joined
                reply.markets[name] = Found(failure=failure, file=file, is_joined=is_joined)
        if file in reply.losses:
            missing -= names
    reply.failure = doubt_loss("its source", missing, members, last_night, reply)
