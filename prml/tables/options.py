"""What a user may say about a file when its content does not settle how to read it."""

from typing import Literal

from pydantic import Field

from prml.schema import Options


class ReadOptions(Options):
    """Settles what is ambiguous in a file. Whatever is left out is detected."""

    delimiter: str | None = Field(None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    encoding: str | None = Field(None, max_length=40)
    date_order: Literal["day_first", "month_first"] | None = None
    sheet: str | None = Field(None, max_length=100)
