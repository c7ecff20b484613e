"""What to do with a finished job: results, tables, figures and extrapolations.

Import from the modules, so that matplotlib and SciPy's optimisers load only when needed.
"""
