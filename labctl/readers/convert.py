"""Another program's file in the shape of an export, in its own units or in SI or US ones."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from labctl import units
from labctl.errors import InputError
from labctl.readers.source import Source
from labctl.readers.table import Field, Table
from labctl.record.export_formats import Sheet
from labctl.record.export_rows import PIECE_CELLS, Cells, Heading


def loop_table(source: Source) -> Table:
    """Time, displacement and force alone."""
    fields = [Field(n, *column) for n, column in enumerate((source.x, source.y), 1)]
    loop = (source.x.name, source.y.name)
    return Table(
        fields,
        source.format,
        source.path,
        source.name,
        None,
        source.time,
        loop,
        source.warnings,
        source.simulated,
    )


def _converted(item: Field, system: units.System | None, left: list[str]) -> tuple[Heading, Cells]:
    if item.text is not None:
        return Heading(item.label, item.unit, text=True), Cells(item.text)
    unit, values = item.unit, item.values
    if system:
        try:
            own, wanted = units.unit(unit), units.output_unit(unit, system)
        except InputError:
            left.append(str(item))
        else:
            left += [] if unit else [item.label]
            if own.dimension[0] or own.dimension[1]:
                unit, values = wanted.text, values * (own.factor / wanted.factor)
    return Heading(item.label, unit), Cells(
        values, ~np.isnan(values) if item.present is None else item.present
    )


def converted_columns(table: Table, system: units.System | None) -> tuple[list[Heading], list[Cells]]:
    """`time [s]` first, where there is one. What cannot be converted is added to the table's warnings."""
    fields, left = table.fields, list[str]()
    if table.time is not None:
        same = next((f for f in table.numeric if np.array_equal(f.values, table.time, equal_nan=True)), None)
        fields = [Field(0, "time", "s", table.time), *(item for item in fields if item is not same)]
    pairs = [_converted(item, system, left) for item in fields]
    if left:
        table.warnings.append(f"not converted, because the unit is not known: {', '.join(left)}")
    headings, seen = [], Counter[str]()
    for heading, _ in pairs:
        unique = heading
        while seen[str(unique)]:
            seen[str(heading)] += 1
            unique = heading._replace(name=f"{heading.name} {seen[str(heading)]}")
        seen[str(unique)] += 1
        headings.append(unique)
    return headings, [cells for _, cells in pairs]


def data_sheet(table: Table, system: units.System | None) -> Sheet:
    headings, whole = converted_columns(table, system)

    def pieces() -> Iterator[list[Cells]]:
        step = max(PIECE_CELLS // len(headings), 100)
        for at in range(0, len(table), step):
            span = slice(at, at + step)
            yield [Cells(values[span], None if there is None else there[span]) for values, there in whole]

    return Sheet("data", headings, pieces())
