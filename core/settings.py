"""Settings models, and the wording of what is wrong with them."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo
from pydantic_core import ErrorDetails

from affectloop.errors import InputError, suggest
from affectloop.fileio.text import read_text

_LONGEST_QUOTED_VALUE = 59  # characters of a wrong value that an error message repeats
# How pydantic names each kind of value that a setting may have, as if it were a setting inside that one.
_KIND_OF_VALUE = re.compile(r"bool|int|float|str|constrained-\w+|[\w-]+\[.*\]")


class Settings(BaseModel):
    """Base of every settings model: read-only, with no unknown key and no NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _beside_its_file(path: Path, info: ValidationInfo) -> Path:
    """A relative path starts at the folder of the file that names it, if `parse` was told of one."""
    if info.context and info.context.get("folder"):
        return Path(info.context["folder"], path.expanduser())
    return path.expanduser()


def _not_a_flag(value: object) -> object:
    """pydantic would take true for 1."""
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def matching(pattern: str, in_words: str) -> AfterValidator:
    """A check that a whole text fits a regular expression. Its error says what the text should be `in_words`."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"should be {in_words}")
        return text

    return AfterValidator(check)


Number = Annotated[float, BeforeValidator(_not_a_flag)]
Port = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=1, le=65535)]
ListenPort = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=0, le=65535)]  # 0 takes any free port
FilePath = Annotated[Path, AfterValidator(_beside_its_file)]

ModelT = TypeVar("ModelT", bound=BaseModel)


def parse(model: type[ModelT], data: object, where: str, folder: Path | None = None) -> ModelT:
    """Check `data` against a model, or raise an InputError that describes one problem.

    The error's message begins with `where`. Relative paths start at `folder`.
    """
    try:
        return model.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        problem = _most_helpful(error.errors())
        raise InputError(f"{where}: {_describe(model, problem)}") from None


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a TOML file in any common encoding, not yet checked against a model."""
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Text needs straight quotes, a number a decimal point, "
            "and a Windows path single quotes ('C:\\data')."
        ) from None


def _most_helpful(problems: Sequence[ErrorDetails]) -> ErrorDetails:
    """A misspelt key also shows up as a missing one, and the spelling is the better hint."""
    for problem in problems:
        if problem["type"] == "extra_forbidden":
            return problem
    first = problems[0]
    name = _setting_name(first["loc"])
    causes = [problem["msg"] for problem in problems if _setting_name(problem["loc"]) == name]  # one for each kind
    return {**first, "msg": ", or ".join([causes[0], *(cause.removeprefix("Input ") for cause in causes[1:])])}


def _describe(model: type[BaseModel], problem: ErrorDetails) -> str:
    place = problem["loc"]
    name = _setting_name(place)
    if problem["type"] == "extra_forbidden":
        remedy = suggest(str(place[-1]), _keys_at(model, place[:-1]))
        return f"unknown setting '{name}'. {remedy}"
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
    if len(given) > _LONGEST_QUOTED_VALUE:
        given = "wrong"
    full_stop = "" if cause.endswith((".", "?")) else "."
    return f"'{name}' is {given}: {cause[0].lower()}{cause[1:]}{full_stop}"


def _setting_name(place: Sequence[int | str]) -> str:
    """A name such as `players[1].devices[2].port`, in which lists count from 1."""
    name = ""
    for part in place:
        if isinstance(part, int):
            name += f"[{part + 1}]"
        elif not _KIND_OF_VALUE.fullmatch(part):
            name += f".{part}"
    return name.lstrip(".")


def _keys_at(model: type[BaseModel], place: Sequence[int | str]) -> list[str]:
    """The settings that the table at that place may have."""
    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            inner_models = models_in(model.model_fields[part].annotation)
            model = next(inner_models, model)
    return list(model.model_fields)


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The models that a type mentions, at any depth: `list[Seat] | None` gives `Seat`."""
    arguments = get_args(annotation)
    if arguments:
        for argument in arguments:
            yield from models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
