from .rounding import Rounded

__all__ = ["Rounded"]
