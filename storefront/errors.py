"""Refusals: what a use case raises when it will not do what was asked, and why."""

from collections.abc import Mapping


class Refused(Exception):
    """`message` is fit to show. `field` names the input at fault, where there is one."""

    status = 400
    code = "invalid"

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.field = field

    @property
    def problems(self) -> Mapping[str | None, str]:
        return {self.field: self.message}


class Invalid(Refused):
    """Several inputs are wrong at once."""

    def __init__(self, problems: Mapping[str | None, str], separator: str = " ") -> None:
        lines = (f"{key}: {text}" if key else text for key, text in problems.items())
        super().__init__(separator.join(lines))
        self._problems = problems

    @property
    def problems(self) -> Mapping[str | None, str]:
        return self._problems


class Unauthorized(Refused):
    status, code = 401, "unauthorized"


class Forbidden(Refused):
    status, code = 403, "forbidden"


class NotFound(Refused):
    status, code = 404, "not_found"


class Conflict(Refused):
    status, code = 409, "conflict"


class Expired(Refused):
    status, code = 410, "expired"


class TooMany(Refused):
    status, code = 429, "too_many"


class Unavailable(Refused):
    """Something that the shop relies on is not answering; trying again may work."""

    status, code = 503, "unavailable"
