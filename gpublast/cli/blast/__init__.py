"""BLAST+'s spellings of the searches, `makeblastdb` and `blastdbcmd`."""
