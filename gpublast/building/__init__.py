"""Private. Making a database, under a name or on the fly, with its indexes."""
