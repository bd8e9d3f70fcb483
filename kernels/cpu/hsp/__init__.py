"""Steps on lists of HSPs: purging, culling, the best-hit filters, and linking."""
