"""A job, run on aquifers whose truth is known, and scored against them."""
