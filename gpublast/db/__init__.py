"""Databases: finding one by name, choosing its subjects, and reading its sequences and titles."""
