"""Local files that a command writes: never over one of its inputs, and whole or not at all."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from fluxcore.errors import RecipeError


def check_target(target: Path, inputs: Iterable[str], option: str = "--out") -> None:
    """Refuse a URL, a folder, and any of `inputs` under whatever name or link."""
    if target.parts and target.parts[0].endswith(":") and not target.drive:
        raise RecipeError(f"{option} must be a local file. Upload it afterwards.")
    # Resolved first, since missing/../input.csv names the input once its folders are made.
    resolved = target.resolve()
    if resolved.is_dir():
        raise RecipeError(f"{option} {target} is a folder. Name a file in it.")
    if target.suffix.lower() in (".xls", ".xlsx", ".ods"):
        raise RecipeError(
            f"{option} {target} would hold text and not a workbook. Name a .csv, which spreadsheets open."
        )
    for name in inputs:
        path = Path(name.removeprefix("file://")).expanduser()
        if "://" not in name.removeprefix("file://") and _same_file(resolved, path):
            raise RecipeError(f"{option} would overwrite the input {name}. Name another file.")


def _same_file(one: Path, other: Path) -> bool:
    return one.is_file() and other.is_file() and one.samefile(other)


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Where to write a file or folder, which then takes the place of `target` at once."""
    if target.exists() and not (target.is_file() or target.is_dir()):
        yield target  # a pipe or a device, such as /dev/stdout
        return
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".fluxcore-", dir=target.parent) as folder:
        scratch = Path(folder, target.name)
        yield scratch
        if scratch.is_dir() and target.is_dir():
            shutil.move(target, Path(folder, "replaced"))
        scratch.replace(target)
