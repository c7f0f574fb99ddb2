"""A count with its noun, for texts that are in English only."""


def counted(count: int, one: str, many: str = "") -> str:
    """`many` is needed only where adding an s does not give it."""
    return f"{count:,} {one if count == 1 else many or f'{one}s'}"
