"""Ensemble pattern matching (Li et al., 2013, doi:10.1016/j.advwatres.2013.10.008)."""
