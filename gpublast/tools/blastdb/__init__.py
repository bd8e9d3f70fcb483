"""What blastdbcmd, blastdb_aliastool and `get` do with a database."""
