"""The `[view]` table."""

from ipaddress import ip_address
from typing import Self

from pydantic import Field, model_validator

from rtgdpt.io.settings import FilePath, Settings


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class ViewSettings(Settings):
    enabled: bool = True
    host: str = Field("127.0.0.1", min_length=1, description="The address to listen on.")
    port: int = Field(0, ge=0, le=65535, description="0 takes a free port.")
    # A file, not the token itself, because recordings keep a copy of the configuration.
    token_file: FilePath | None = Field(None, description="Holds the token that a browser must present.")

    @model_validator(mode="after")
    def _check_exposure(self) -> Self:
        if self.enabled and self.token_file is None and not is_loopback(self.host):
            raise ValueError(
                f"host {self.host!r} lets other computers arm your hardware, so it needs a token_file; "
                "add one, or use 127.0.0.1"
            )
        return self
