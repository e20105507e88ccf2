"""Standard errors, intervals and likelihood curves."""
