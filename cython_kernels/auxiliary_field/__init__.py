"""A bath in a Hubbard-Stratonovich field, beside the impurities' worldlines."""

from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)
