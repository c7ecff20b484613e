"""Worldlines in a bath of free fermions."""

from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)
