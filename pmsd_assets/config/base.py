"""Field types that the sections of a study file share."""

from datetime import date, datetime
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict

from pmsd_assets.config.window import Window


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False)


def as_list(value: Any) -> Any:
    """Lets a single value stand for a list of one."""
    if value is None:
        return ()
    return value if isinstance(value, list | tuple) else (value,)


def _as_moment(value: Any) -> Any:
    # pydantic would take a bare number such as 2016 for seconds since 1970.
    if isinstance(value, date):
        return value
    try:
        return datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError(f"{value!r} is not a date; write it as 2016-09-11 or 2016-09-11 08:00") from None


Names = Annotated[tuple[str, ...], BeforeValidator(as_list)]
Span = Annotated[str, AfterValidator(lambda text: str(Window.parse(text)))]
Moment = Annotated[datetime, BeforeValidator(_as_moment)]


def require_order(first: datetime | None, second: datetime | None, message: str) -> None:
    if first and second and first.replace(tzinfo=None) >= second.replace(tzinfo=None):
        raise ValueError(message)
