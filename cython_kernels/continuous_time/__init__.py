"""The Hamiltonian of a paired bath, expanded in its contacts: vertices in continuous time."""

from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)
