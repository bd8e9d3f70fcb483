"""Identical queries are searched once, and the results are handed out again for each duplicate.

That is exact because a query's results never depend on its name or on its neighbours.
"""
