"""The user's own table, which a result keeps in memory for subgroups and for other sources."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stantl.checks import Array
from stantl.errors import InputError

_MOST_COPIED = 5_000_000  # cells. A larger table is shared, and so sees later edits in place


@dataclass
class Kept:
    """The tables that were given, and a mask of the rows that were used.

    They may hold anything, such as patients' names. So no file has them, and a pickle is empty.
    """

    tables: list[pd.DataFrame] = field(default_factory=list)  # several if imputed elsewhere
    used: Array = field(default_factory=lambda: np.zeros(0, bool))

    @classmethod
    def of(cls, tables: list[pd.DataFrame], used: Array) -> "Kept":
        """Keep copies of the tables."""
        deep = tables[0].size * len(tables) <= _MOST_COPIED
        return cls([table.copy(deep) for table in tables], used)

    def rows(self, needed_by: str, remedy: str) -> list[pd.DataFrame]:
        """Return the tables' used rows, or an error for the argument that needs them."""
        if not self.tables:
            raise InputError(
                f"{needed_by} needs the data's columns, which a saved or pickled fit lacks. "
                f"{remedy}"
            )
        return [table[self.used] for table in self.tables]

    def __reduce__(self) -> tuple[type["Kept"], tuple[()]]:
        return Kept, ()

    def __deepcopy__(self, memo: object) -> "Kept":
        return self
