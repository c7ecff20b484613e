"""The compiled kernels. They are private, and change between versions."""

from pkgutil import extend_path

# In a checkout with no kernels built, this finds those that pip installed.
__path__ = extend_path(__path__, __name__)
