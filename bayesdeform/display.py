"""Short displays, as text and for Jupyter."""

from html import escape

import pandas as pd


class Displayed:
    """Shows itself as its class's name, a few facts and a table."""

    def _facts(self) -> dict[str, str]:
        raise NotImplementedError

    def _table(self) -> pd.DataFrame:
        raise NotImplementedError

    def __repr__(self) -> str:
        facts = self._facts()
        width = max(map(len, facts))
        lines = [f"  {name:<{width}}  {value}" for name, value in facts.items()]
        return "\n".join([type(self).__name__, *lines, "", as_text(self._table())])

    def _repr_html_(self) -> str:
        table = self._table().to_html(float_format=number, na_rep="", border=0, index_names=False)
        return (
            f"<div><b>{type(self).__name__}</b>{as_rows(list(self._facts().items()))}{table}</div>"
        )


def number(value: float) -> str:
    """Four significant figures, with no exponent for large numbers."""
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def as_text(table: pd.DataFrame) -> str:
    """A table for a terminal."""
    return table.to_string(float_format=number, na_rep="", index_names=False)


def as_rows(rows: list[tuple[str, ...]]) -> str:
    """An HTML table of plain text, each row headed by its first entry."""
    left = ' style="text-align:left"'
    cells = (
        f"<th{left}>{escape(head)}</th>"
        + "".join(f"<td{left}>{escape(text)}</td>" for text in rest)
        for head, *rest in rows
    )
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"
