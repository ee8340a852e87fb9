"""Columns of text as a number for each distinct cell."""

import numpy as np
from numpy.typing import NDArray

from driftgraph_app.tables.raw import Column, as_list, is_series, text_of


class TextCoder:
    """Codes count from 0 in order of first appearance. Beyond `most` texts, new ones get 0."""

    def __init__(self, most: float = np.inf) -> None:
        self.texts: list[str] = []
        self._codes: dict[str, int] = {}
        self._most = most

    def encode(self, column: Column) -> NDArray[np.int32]:
        if is_series(column):
            import polars as pl

            column = column.fill_null("")
            distinct = column.unique(maintain_order=True)
            places = column.cast(pl.Enum(distinct)).to_physical().to_numpy()
            return self.encode(distinct.to_list())[places]
        cells = as_list(column)
        found = {cell: self._code(text_of(cell)) for cell in dict.fromkeys(cells)}
        return np.fromiter(map(found.__getitem__, cells), np.int32, len(cells))

    def _code(self, text: str) -> int:
        if text not in self._codes and len(self.texts) < self._most:
            self._codes[text] = len(self.texts)
            self.texts.append(text)
        return self._codes.get(text, 0)
