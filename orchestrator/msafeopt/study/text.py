"""Reading a study's text files, with errors for the user."""

from pathlib import Path

from msafeopt.errors import InputError
from msafeopt_workers import text_files


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(most + 1)
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder, not a file") from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > most:
        raise InputError(f"{path}: is larger than {most // 1_000_000} MB, the most that is read")
    return content


def decode(content: bytes, path: Path, encoding: str | None = None) -> text_files.Decoded:
    try:
        return text_files.decode(content, path, encoding)
    except text_files.TextError as error:
        raise InputError(str(error)) from None
