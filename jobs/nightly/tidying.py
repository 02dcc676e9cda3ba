"""The last step of a night: free old nights, rewrite the report, and send the heartbeat."""

import logging

from jobs.alerts.targets import ping
from jobs.clock import Clock
from jobs.config import Config
from jobs.errors import UsageError, unexpected
from jobs.nightly.outcome import Outcome, record
from jobs.nightly.writing import Writer
from store.errors import StoreError
from store.repository.ledger import Run
from store.repository.location import storage_errors
from store.repository.retention import expire_nights

log = logging.getLogger(__name__)


def tidy_up(config: Config, clock: Clock, writer: Writer, outcome: Outcome) -> None:
    """Free old nights and rewrite the report. Neither may hold up an alert."""
    run = outcome.run
    errors = len(run.errors)
    try:
        with storage_errors(config.store, "free old nights in"):
            expire_nights(writer.repository, config.keep_days, run.today)
    except StoreError as error:
        run.errors.append(str(error))
    if config.report and any(market.closes for market in outcome.after.markets.values()):
        from jobs.views.report import write_report
        from jobs.views.store_view import StoreView

        try:
            view = StoreView.of(config, writer.pending.base, outcome.ledger, clock.now)
            write_report(view, config.report, cached_for=writer.repository)
        except (UsageError, StoreError) as error:
            run.errors.append(str(error))
        except Exception as error:  # The night itself has not failed.
            log.exception("The report hit an unexpected error.")
            run.errors.append(f"the report was not written: {unexpected(error)}")
    if len(run.errors) > errors:
        record(writer.repository, outcome)


def send_heartbeat(url: str | None, run: Run) -> None:
    """Request `url` if the run had no trouble at all."""
    # A missed heartbeat raises its own alarm, so it does not count against the run.
    if url and run.outcome == "done" and not run.notes and (reason := ping(url)):
        log.warning("The heartbeat failed: %s.", reason)
