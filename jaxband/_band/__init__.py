"""`fit`, the table of routes, the `Band` that they give, and its saved format."""

from .._pickles import old_classes

__getattr__ = old_classes(__name__)  # Pickles of 0.1.0 look for `Band` here.
