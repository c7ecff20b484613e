"""What both methods use: vector loops, small matrices, the lattice and free walks."""

from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)
