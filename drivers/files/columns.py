"""A table's columns, each with the unit stated in its name, a row or column of units, or the preamble."""

import re
from dataclasses import dataclass, replace

from .cells import is_missing, is_number, quoted, split_unit
from .preamble import stated_units
from .table_header import TableHeader
from .units import QUANTITY_WORDS, TIME_WORDS, Unit, name_and_unit, unit_named, words

_UNIT_COLUMN = re.compile(r"(\w+_)?(units?|einheit|unite|uom)(_\d+)?")
_READING = re.compile(r"(\w+_)?(reading|value|result|measurement|wert|messwert)")
_NO_UNIT = {*TIME_WORDS - {"seconds", "millis", "micros"}, "", "no", "rn", "ts", "t", "sequence", "index"}
_NO_TEMPERATURE = re.compile(r"flow\w*|press\w*|humid\w*|rh|index|number|no|n|sample|record|scan|run")


@dataclass(frozen=True)
class TableColumn:
    """A column. `Hot flow (L/h)` has the `key` hot_flow_l_h, the `name` hot_flow and the `unit_text` l_h.

    `aliases` are other keys by which it is found. `unit_source` says where its unit is stated, and `unit_index` is
    the cell that gives each row's own. With a `doubt` about its unit, it cannot be read.
    `mark` is its decimal mark, or None where a cell like 1,234 could be read two ways.
    """

    index: int
    header: str
    key: str
    name: str
    unit_text: str
    aliases: tuple[str, ...] = ()
    unit_source: str = ""
    unit_index: int | None = None
    doubt: str = ""
    mark: str | None = "."

    @property
    def unit(self) -> Unit | None:
        """Its unit, if it has one that we know."""
        return unit_named(self.unit_text)

    @property
    def is_time(self) -> bool:
        """Whether it is named as a time."""
        keys = (self.key, *self.aliases)
        return self.name == "t" or "t" in keys or any(TIME_WORDS & set(key.split("_")) for key in keys)

    def is_called(self, suffix: str) -> bool:
        """Whether it is named as a voltage (`v`), a current (`a`) or a power (`w`)."""
        return any(QUANTITY_WORDS[suffix].fullmatch(word) for word in self.name.split("_"))


def describe_columns(header: TableHeader, width: int) -> list[TableColumn]:
    """The columns, with their units."""

    def padded(cells: list[str]) -> list[str]:
        return (cells + [""] * width)[:width]

    names, units = (padded(row.cells if row else []) for row in (header.names, header.units))
    samples = [padded(row.cells) for row in header.data[:50]]
    columns = []
    for index, (name, below) in enumerate(zip(names, units, strict=True)):
        column = _named(index, name or f"column {index + 1}")
        if below and not is_number(below):
            column = replace(column, aliases=(words(below),))
            is_text = all(re.fullmatch(r"[^\W\d]+", cells[index]) and not is_missing(cells[index]) for cells in samples)
            if (
                not is_text
                and not is_missing(text := below.strip("()[] "))
                and (words(text) not in _NO_UNIT or text == "%")
            ):
                column = _with_unit(column, text, "the row of units")
        if own := next((unit for cells in samples if (unit := split_unit(cells[index])[1])), None):
            column = replace(column if column.unit else _with_unit(column, own, "its cells"), unit_index=index)
        columns.append(column)
    numeric = [c.index for c in columns if any(is_number(split_unit(cells[c.index])[0]) for cells in samples)]
    for source in columns:
        if _UNIT_COLUMN.fullmatch(source.key) and source.index not in numeric:
            text = next((cells[source.index] for cells in samples if cells[source.index]), "")
            for at in _served(source, [columns[at] for at in numeric]) if text else ():
                stated = _with_unit(columns[at], text, f"the column {quoted(source.header)}")
                columns[at] = replace(stated, unit_index=source.index)
    for line, subject, texts in stated_units(header.preamble):
        _take_statement(columns, [columns[at] for at in numeric], f"line {line}", subject, texts)
    return columns


def _named(index: int, header: str) -> TableColumn:
    name, unit_text = name_and_unit(header)
    if not unit_text and len(name) > 1 and unit_named(name) and name not in ("ua", "of", "min", "adc", "bar"):
        unit_text = name  # A header such as mA or millis.
    return TableColumn(index, header, words(header), name, unit_text, unit_source="its name" if unit_text else "")


def _with_unit(column: TableColumn, text: str, source: str) -> TableColumn:
    """The column in this unit. If its name says another, nothing shows which is right."""
    is_letter = re.search(r"\s[A-Za-z]$", column.header) is not None
    if words(text) == column.unit_text != "" and not is_letter:
        return column
    if column.unit and not is_letter:
        if unit_named(text) in (column.unit, None):
            return column
        doubt = f"the unit of {quoted(column.header)} is {quoted(text)} by {source}. Correct one of the two."
        return replace(column, doubt=doubt)
    header, aliases = f"{column.header} ({text})", (*column.aliases, column.key)
    return TableColumn(
        index=column.index,
        header=header,
        key=words(header),
        name=column.key,
        unit_text=words(text) or "percent",
        aliases=aliases,
        unit_source=source,
    )


def _served(source: TableColumn, numeric: list[TableColumn]) -> list[int]:
    """The columns whose unit a column of units gives: those that it names, or else the value beside it."""
    subject = re.sub(r"_?[a-z]+(_\d+)?$", "", source.key)
    named = [column.index for column in numeric if subject and f"_{subject}_" in f"_{column.key}_"]
    before = [column.index for column in numeric if column.index == source.index - 1 and not column.is_time]
    beside = [c.index for c in numeric if abs(c.index - source.index) == 1 and _READING.fullmatch(c.name)]
    return (
        named
        or beside[:1]
        or before
        or [column.index for column in numeric if not column.is_time and not column.unit_text]
    )


def _take_statement(
    columns: list[TableColumn], numeric: list[TableColumn], source: str, subject: str, texts: list[str]
) -> None:
    """Give the units that a line of the preamble states to the columns that have none."""
    values = [column for column in numeric if not column.is_time and column.key not in ("x", "x_axis", "x_value")]
    if len(texts) > 1:
        served = next((group for group in (values, numeric, columns) if len(group) == len(texts)), None)
        if served is None:
            doubt = (
                f"{source} gives {len(texts)} units for {len(values)} columns. Put each unit in its column's header."
            )
            for column in values:
                columns[column.index] = column if column.unit_text else replace(column, doubt=doubt)
            return
        pairs = list(zip(served, texts, strict=True))
    else:
        pairs = [(column, texts[0]) for column in _subjects(numeric, values, subject, unit_named(texts[0]))]
    for column, text in pairs:
        if not columns[column.index].unit_text and words(text) not in _NO_UNIT:
            columns[column.index] = _with_unit(column, text, source)


def _subjects(
    numeric: list[TableColumn], values: list[TableColumn], subject: str, unit: Unit | None
) -> list[TableColumn]:
    """The columns that one unit in the preamble is for. `subject` is what the line says that it is the unit of."""
    if subject and (
        named := [c for c in numeric if f"_{subject.removesuffix('s')}_" in f"_{c.key}_" or c.key == subject]
    ):
        return named
    if unit is None:
        return [] if subject else values
    if unit.suffix == "s":
        is_meant = subject in ("", "x", "h", "horizontal", *TIME_WORDS)
        return [column for column in numeric if column not in values] if is_meant else []
    if unit.suffix in QUANTITY_WORDS and (called := [column for column in values if column.is_called(unit.suffix)]):
        return called if not subject or QUANTITY_WORDS[unit.suffix].fullmatch(subject) else []
    if subject and not (unit.suffix == "c" and subject.startswith("temp")):
        return []
    others = [column for column in values if not any(map(column.is_called, QUANTITY_WORDS))]
    return [column for column in others if not any(map(_NO_TEMPERATURE.fullmatch, column.key.split("_")))]
