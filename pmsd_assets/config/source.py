"""Where a log lives, if not in files: a database, another asset, Jira or GitHub. No setting holds a secret."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator, model_validator

from pmsd_assets.config.base import Names, Section, Span

_OF_A_DATABASE = {"url_env", "query", "table", "changed_column", "key"}
# By kind, the keys that it needs, and the others that it takes besides `refresh` and `every`.
_KEYS = {
    "sql": ({"url_env"}, _OF_A_DATABASE),
    "asset": ({"asset"}, _OF_A_DATABASE),
    "jira": ({"url", "query"}, {"token_env", "user_env", "fields"}),
    "github": ({"repository"}, {"url", "token_env", "items"}),
}
_DROP_FILES = {"sql": "sql.parquet", "asset": "asset.parquet", "jira": "jira.jsonl", "github": "github.jsonl"}


def _variable_name(name: str) -> str:
    # The message must not repeat the value, which may be the secret itself.
    if not re.fullmatch(r"[A-Z_][A-Z0-9_]*", name):
        raise ValueError("it must be the name of an environment variable, in capitals; put the value into that")
    return name


Variable = Annotated[str, AfterValidator(_variable_name)]


class Source(Section):
    """Where the log is fetched from. What is fetched is kept in the lake."""

    kind: Literal["sql", "asset", "jira", "github"] = Field(description="A database, a Dagster asset, or a tracker")
    url_env: Variable | None = Field(default=None, description="The variable that holds a database's SQLAlchemy URL")
    query: str | None = Field(default=None, min_length=1, description="A SELECT; for Jira, a search in JQL")
    table: str | None = Field(default=None, min_length=1, description="In place of a query, as in `support.tickets`")
    changed_column: str | None = Field(default=None, description="When a row last changed, to fetch only the changes")
    key: Names = Field(default=(), description="The columns that tell a row from all others; needed with that")
    asset: Names = Field(default=(), description="The key of the asset, as in `warehouse/tickets`")
    url: str | None = Field(default=None, description="The address of Jira, or of GitHub Enterprise's API")
    repository: str | None = Field(default=None, description="On GitHub, as OWNER/REPO")
    items: Literal["issues", "pull_requests"] = Field(default="issues", description="Which of GitHub's are the cases")
    token_env: Variable | None = Field(default=None, description="The variable that holds the tracker's token")
    user_env: Variable | None = Field(default=None, description="For Jira Cloud, the one with its owner's email")
    fields: dict[str, str] = Field(
        default_factory=dict, description="More of Jira's fields, by their column, as in `Team: customfield_10001`"
    )
    every: Span = Field(default="15min", description="How often the sensor looks for news")
    refresh: Span = Field(default="1w", description="How often everything is fetched anew, so that deleted cases go")

    @field_validator("url")
    @classmethod
    def _plain_address(cls, url: str | None) -> str | None:
        if url is None:
            return None
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or "@" in url or parts.query or parts.fragment:
            raise ValueError(
                "it must be a web address with no password and no query; write it as https://example.atlassian.net, "
                "and name a database's variable in url_env"
            )
        return url.rstrip("/")

    @field_validator("repository")
    @classmethod
    def _owner_and_name(cls, repository: str | None) -> str | None:
        if repository is not None and not re.fullmatch(r"[\w-]+/(?!\.+$)[\w.-]+", repository, re.ASCII):
            raise ValueError("it is no repository; write it as OWNER/REPO")
        return repository

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        needed, optional = _KEYS[self.kind]
        given = self.model_dump(exclude_defaults=True).keys() - {"kind", "every", "refresh"}
        for key in sorted(needed - given):
            raise ValueError(f"a source of the kind {self.kind} needs the key {key}; add it")
        for key in sorted(given - needed - optional):
            raise ValueError(f"a source of the kind {self.kind} has no use for the key {key}; remove it")
        if self.kind in ("sql", "asset") and given & _OF_A_DATABASE:
            self._require_whole_database()
        if self.user_env and not self.token_env:
            raise ValueError("user_env names the owner of a token; add token_env")
        return self

    def _require_whole_database(self) -> None:
        if not self.url_env or bool(self.query) == bool(self.table):
            raise ValueError("a database needs url_env, and either a query or a table; give those")
        if bool(self.changed_column) != bool(self.key):
            raise ValueError("a changed row must be found again by its key; give both changed_column and key")

    @property
    def asset_key(self) -> list[str]:
        return [part for name in self.asset for part in name.split("/")]

    @property
    def is_loaded_by_dagster(self) -> bool:
        """Whether only the IO manager of the user's project can read it."""
        return self.kind == "asset" and not self.url_env

    @property
    def drop_file(self) -> str:
        return _DROP_FILES[self.kind]

    @property
    def title(self) -> str:
        """What to call it in a sentence."""
        titles = {
            "sql": f"the database of {self.url_env}",
            "asset": f"the asset {'/'.join(self.asset_key)}",
            "jira": f"Jira at {urlsplit(self.url or '').hostname}",
            "github": f"GitHub's {self.repository}",
        }
        return titles[self.kind]
