"""Making a database with its indexes, under a name or on the fly."""
