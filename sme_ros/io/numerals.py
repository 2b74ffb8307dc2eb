"""The numbers in a table's cells."""

import math
from decimal import Decimal

from sme_ros.status import InputError


class Numerals:
    """A table keeps to one decimal mark, since 1.234 beside 0,5 may mean a thousand."""

    def __init__(self) -> None:
        self._decimal_mark = ""

    def number(self, cell: str) -> float:
        """A finite number."""
        numeral = self._in_python(cell)
        try:
            number = float(numeral)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            missing = "the value is missing"
            raise InputError(f"expected a finite number, not {cell!r:.60}" if cell else missing)
        return number

    def exact(self, cell: str) -> Decimal:
        """The same, with every digit."""
        self.number(cell)
        return Decimal(self._in_python(cell))

    def _in_python(self, cell: str) -> str:
        mark = "," if "," in cell else "." if "." in cell else ""
        if mark and mark != self._decimal_mark:
            if self._decimal_mark or (mark == "," and "." in cell):
                raise InputError(
                    f"{cell!r} is unclear, since the table has both ',' and '.' in its numbers; "
                    "use one decimal mark, and no thousands separator"
                )
            self._decimal_mark = mark
        return cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")
