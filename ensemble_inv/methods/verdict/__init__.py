"""One verdict for all methods: the fit, the agreement of independent parts, and what to do."""
