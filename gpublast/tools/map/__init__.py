"""`map`: every placement of short reads within a few mismatches or edits."""
