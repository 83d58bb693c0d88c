"""Numbers, times and users' text as the terminal shows them."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """Keep users' text from steering the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.2f} s" if seconds < 10 else f"{seconds:.0f} s"


def aligned(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Return a table with its first column to the left and the rest to the right, without empty columns."""
    columns = [column for column in zip(header, *rows, strict=True) if any(column[1:])]
    padded = [
        [(cell.rjust if position else cell.ljust)(max(map(len, column))) for cell in column]
        for position, column in enumerate(columns)
    ]
    return ["  " + "  ".join(row).rstrip() for row in zip(*padded, strict=True)]
