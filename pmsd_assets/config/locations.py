"""A place on the local disk, or on S3."""

from pathlib import Path
from typing import cast

from pmsd_assets.errors import InputError

_S3 = "s3://"


def is_remote(place: str | Path) -> bool:
    return str(place).startswith(_S3)


def location(place: str | Path) -> Path:
    """On S3 it is fsspec's stand-in for a Path. Credentials and the endpoint come from the environment."""
    if not is_remote(place):
        return Path(place)
    try:
        import s3fs  # noqa: F401
        from upath import UPath
    except ImportError:
        raise InputError(str(place), "S3 needs an extra", "Install PMSD with it: pip install '.[s3]'.") from None
    # Other processes change the bucket, so no listing may be remembered.
    return cast(Path, UPath(str(place), use_listings_cache=False))
