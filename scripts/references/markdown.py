"""What the generated pages share: their opening notice, and tables."""

from collections.abc import Iterable, Sequence

NOTICE = "<!-- `python scripts/make_references.py` generates this page from the source. Do not edit it here. -->"


def format_table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table. A cell's line breaks become spaces."""
    lines = [[" ".join(cell.split()).replace("|", "\\|") for cell in row] for row in (titles, *rows)]
    lines.insert(1, ["---"] * len(titles))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
