"""Tables that have types of their own: Parquet, .npy and DataFrames."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._extras import import_extra
from .columns import SAMPLE_ROWS, Column, Table, label, no_rows


def from_array(array: np.ndarray[Any, Any], source: str) -> pd.DataFrame:
    """A two-dimensional or structured array as a table."""
    if array.ndim != (1 if array.dtype.names else 2):
        raise ValueError(
            f"{source} has shape {array.shape}; give a row for each job, with a time and a size"
        )
    return pd.DataFrame(array.astype(array.dtype.newbyteorder("="), copy=False))


def from_binary(data: bytes, source: str) -> pd.DataFrame | None:
    """The table in a Parquet or .npy file, or None for other content."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{source} is a workbook or a zip archive; save the table as CSV")
    if data.startswith(b"PAR1"):
        arrow = import_extra("pyarrow", "parquet", "Reading Parquet")
        parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
        try:
            return parquet.ParquetFile(arrow.BufferReader(data)).read().to_pandas()
        except (arrow.ArrowException, OSError, ValueError) as error:
            raise ValueError(
                f"{source} is a damaged Parquet file ({error}); copy it again"
            ) from None
    if data.startswith(b"\x93NUMPY"):
        try:
            array = np.load(io.BytesIO(data), allow_pickle=False)
        except Exception as error:  # A damaged header fails in many ways.
            raise ValueError(
                f"{source} is damaged or holds Python objects ({error}); save an array of numbers"
            ) from None
        return from_array(array, source)
    return None


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with a named index, or one of dates, as its last column."""
    name = frame.index.name or ("time" if frame.index.dtype.kind in "mM" else None)
    if name is None or name in frame.columns:
        return frame
    return frame.assign(**{str(name): frame.index})


def _names_of(frame: pd.DataFrame) -> list[str] | None:
    """The names of the columns, or None if they are only numbered."""
    numbered = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    return None if numbered else [str(name) for name in frame.columns]


def read_frame(frame: pd.DataFrame, source: str, positions: Sequence[int]) -> list[Column]:
    """The wanted columns: numbers and dates as they are, and anything else as text."""

    def place(row: int) -> str:
        return f"{source}, row {row:,} (counted from 0)"

    columns = []
    for position in positions:
        series = frame.iloc[:, position]
        if zoned := isinstance(series.dtype, pd.DatetimeTZDtype):
            series = series.dt.tz_convert(None)
        cells = series.to_numpy()
        if cells.dtype.kind not in "iufmM":
            texts = [c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in cells]
            cells = np.array(texts, dtype=object)
        columns.append(Column(cells, label(position, _names_of(frame)), place, zoned))
    return columns


def table(frame: pd.DataFrame, source: str) -> Table:
    """A DataFrame as a table."""
    if frame.empty:
        raise no_rows(source)
    whole = _with_index(frame)
    return Table(
        source,
        _names_of(whole),
        whole.shape[1],
        lambda request: read_frame(whole, source, request.positions),
        sample=[list(map(str, row)) for row in whole.head(SAMPLE_ROWS).to_numpy(dtype=object)],
    )
