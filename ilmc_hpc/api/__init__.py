"""The public functions that compute. Under MPI, every rank calls them and gets the same answer."""
