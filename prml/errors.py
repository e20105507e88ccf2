"""The errors that a user can cause, each knowing its HTTP status and where the fault lies."""

from typing import Any, ClassVar, Self


class PrmlError(Exception):
    """`errors` lists the faults as in a problem+json answer: detail, pointer, column, row."""

    status: ClassVar[int] = 500
    code: ClassVar[str] = "internal_error"

    def __init__(
        self,
        message: str,
        *,
        pointer: str | None = None,
        column: str | None = None,
        row: int | None = None,
        errors: list[dict[str, Any]] | None = None,
    ) -> None:
        super().__init__(message)
        self.message = message
        place = {"pointer": pointer, "column": column, "row": row}
        known = {key: value for key, value in place.items() if value is not None}
        self.errors = errors if errors is not None else [{"detail": message, **known}]


class SpecError(PrmlError, ValueError):
    """The spec is wrong. `pointer` is a JSON pointer into it, such as `/model/type`."""

    status = 422
    code = "invalid_spec"


class DataError(PrmlError, ValueError):
    """The table cannot be read or fitted. `row` counts data rows from 1, below the header."""

    status = 422
    code = "invalid_data"

    def __init__(self, message: str, *, pointer: str | None = "/data", **place: Any) -> None:
        super().__init__(message, pointer=pointer, **place)


class LimitError(PrmlError):
    """The job is past a stated limit, which the message names."""

    status = 422
    code = "limit_exceeded"

    @classmethod
    def past(cls, limit: str, allowed: float, actual: float, pointer: str | None = None) -> Self:
        message = f"Past the limit {limit}: at least {actual:,.0f}, where {allowed:,.0f} is allowed."
        return cls(message, pointer=pointer)


class TooLargeError(LimitError):
    status = 413
