"""Text from users, files and receivers on its way to a terminal."""


def printable(text: str, stand_in: str = " ") -> str:
    """Text that cannot move the cursor or begin a line of its own."""
    return "".join(character if character.isprintable() else stand_in for character in text)
