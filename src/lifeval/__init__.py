"""Batch valuation of life insurance portfolios. Only what `__all__` lists is public."""

from typing import TYPE_CHECKING, Any

from lifeval.errors import InputError, LifevalError, RejectedRowsError, RunError
from lifeval.version import __version__

if TYPE_CHECKING:
    from lifeval.api import Result, ifrs17, load_job, movement, run, value

__all__ = [
    "InputError",
    "LifevalError",
    "RejectedRowsError",
    "Result",
    "RunError",
    "__version__",
    "ifrs17",
    "load_job",
    "movement",
    "run",
    "value",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `lifeval --help` stays quick.
    if name in __all__:
        from lifeval import api

        return getattr(api, name)
    raise AttributeError(f"module 'lifeval' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
