"""Find sequences by id, gi and taxid, through whatever index their database has."""
