"""The tables with a row for each HSP: formats 6, 7, 10 and 20, and their columns."""
