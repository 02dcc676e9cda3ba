"""A block is bytes in and bytes out, so these tests need no store."""

import numpy as np
import pytest

from store.prices.closes import FIRST_DAY, Closes, date_of
from store.repository.arrays.chunks import LONG_DAYS, MIN_SHORT_CHUNK_DAYS, Columns
from store.repository.block import EVERYTHING, Block, LoadedRange, NotLoadedError, StoredBlock
from store.repository.records.catalog import Market

COLUMNS = Columns((100, 252), ("robust",))
START = FIRST_DAY + 200 * LONG_DAYS  # The first day of a long chunk.
ROW = 3


def days(first, end):
    return Closes(START + np.arange(first, end), 100.0 + np.arange(first, end))


def market(end):
    last = date_of(START + end - 1)
    return Market(row=ROW, kind="price", first_close=date_of(START), last_close=last, closes=end)


def add(stored, closes):
    """Return what a block writes for these closes, and the block as it is then stored."""
    block = Block(stored)
    block.change_closes(ROW, added=closes, revised=Closes(), lost=Closes())
    write = block.finish()
    chunks = {id_: chunk for id_, chunk in (stored.chunks | write.chunks).items() if chunk}
    return write, StoredBlock(COLUMNS, write.extent, EVERYTHING, chunks)


def test_closes_come_back_from_a_day_on_with_some_earlier_ones():
    _, stored = add(StoredBlock(COLUMNS), days(0, 1200))
    closes = Block(stored).closes(market(1200), START + 1190, earlier=5)
    assert list(closes.values) == list(days(1185, 1200).values)


def test_a_new_day_rewrites_one_short_chunk():
    _, stored = add(StoredBlock(COLUMNS), days(0, 1200))
    write, _ = add(stored, days(1200, 1201))
    assert [chunk_id.array for chunk_id in write.chunks] == ["recent_closes"]
    assert (list(write.trading_days), list(write.trading_change)) == ([START + 1200], [1])


def test_short_chunks_are_folded_into_a_long_one_some_time_after_its_period():
    end = LONG_DAYS + MIN_SHORT_CHUNK_DAYS
    _, stored = add(StoredBlock(COLUMNS), days(0, end))
    assert "close" not in {chunk_id.array for chunk_id in stored.chunks}
    _, folded = add(stored, days(end, end + 1))
    assert [id_.start for id_ in folded.chunks if id_.array == "close"] == [START]
    assert min(id_.start for id_ in folded.chunks if id_.array == "recent_closes") == START + 512
    assert list(Block(folded).closes(market(end + 1), None).values) == list(days(0, end + 1).values)


def test_a_block_says_when_it_needs_chunks_that_were_not_loaded():
    _, stored = add(StoredBlock(COLUMNS), days(0, 1200))
    recent = LoadedRange(START + 2 * LONG_DAYS, START + 2 * LONG_DAYS)
    block = Block(StoredBlock(COLUMNS, stored.extent, recent, stored.chunks))
    assert len(block.closes(market(1200), START + 1100)) == 100
    with pytest.raises(NotLoadedError):
        block.closes(market(1200), None)


def test_under_new_windows_the_cells_of_those_that_stay_are_carried_over():
    block, day = Block(StoredBlock(COLUMNS)), np.array([START])
    block.write(ROW, day, {"hurst": np.array([[[0.25], [0.75]]])})
    write = block.finish()
    stored = StoredBlock(COLUMNS, write.extent, EVERYTHING, write.chunks)
    cells = Block(stored, Columns((252, 504), ("robust",))).read(ROW, day, ["hurst"])
    np.testing.assert_array_equal(cells["hurst"].ravel(), [0.75, np.nan])
