"""Settings models, and the wording of what is wrong with them."""

import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo
from pydantic_core import ErrorDetails

from affectloop.errors import InputError, suggest
from affectloop.fileio.text import read_text


class Settings(BaseModel):
    """Base of every settings model: read-only, with no unknown key and no NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _beside_its_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder") or Path()
    return folder / path.expanduser()


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


Number = Annotated[float, BeforeValidator(_not_a_flag)]
Port = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=1, le=65535)]
ListenPort = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=0, le=65535)]  # 0 takes any free port
FilePath = Annotated[Path, AfterValidator(_beside_its_file)]

ModelT = TypeVar("ModelT", bound=BaseModel)


def parse(model: type[ModelT], data: object, where: str, folder: Path | None = None) -> ModelT:
    """Validate `data`. `where` opens the error message; relative paths start at `folder`."""
    try:
        return model.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        # A misspelt key also shows up as a missing one, and the spelling is the better hint.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(f"{where}: {_describe(model, first)}") from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Text needs straight quotes, a number a decimal point, "
            "and a Windows path single quotes ('C:\\data')."
        ) from None


def _describe(model: type[BaseModel], problem: ErrorDetails) -> str:
    place = problem["loc"]
    name = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    if problem["type"] == "extra_forbidden":
        return f"unknown setting '{name}'. {suggest(str(place[-1]), _keys_at(model, place[:-1]))}"
    if problem["type"] == "missing":
        return f"'{name}' is missing. Add it."
    cause = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if not name:
        return f"{cause}."
    if problem["type"] in ("model_type", "dict_type"):
        cause = "should be a table of settings"
    if problem["type"] == "list_type":
        cause = f"should be a list (a list of tables takes double brackets: [[{place[-1]}]])"
    given = repr(problem["input"])
    return f"'{name}' is {given if len(given) < 60 else 'wrong'}: {cause[0].lower()}{cause[1:]}."


def _keys_at(model: type[BaseModel], place: Sequence[int | str]) -> list[str]:
    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            model = next(_models_in(model.model_fields[part].annotation), model)
    return list(model.model_fields)


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    for argument in get_args(annotation):
        yield from _models_in(argument)
    if not get_args(annotation) and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
