"""Settings for runs that nobody watches."""

from typing import Annotated

from pydantic import Field, field_validator

from pmsd_assets.config.base import Section


class AutomationSettings(Section):
    sensor: bool = Field(default=False, description="Start with the sensor on; otherwise it is turned on in the UI")
    poll_seconds: int = Field(default=30, ge=1, description="How often the sensor looks")
    settle_seconds: int = Field(default=60, ge=0, description="A file must be left alone this long to count as written")
    cron: str | None = Field(default=None, description="Also run on this schedule, in `log.timezone`")
    max_error: dict[str, Annotated[float, Field(ge=0)]] = Field(
        default_factory=dict, description="The holdout error, by variable, above which `pmsd run --strict` fails"
    )

    @field_validator("cron")
    @classmethod
    def _five_fields(cls, cron: str | None) -> str | None:
        if cron is not None and len(cron.split()) != 5:
            raise ValueError(f"{cron!r} is no cron schedule; write five fields, as in '0 6 * * 1-5'")
        return cron
