"""The error for a derivative that does not exist."""

from ..errors import ModelError


class NoDerivative(ModelError):
    def __init__(self, reason: str, advice: str = "") -> None:
        super().__init__(f"The solution has no derivative: {reason}. {advice}".rstrip())
