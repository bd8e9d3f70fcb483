"""The two indexes that a database may have, the q-gram index and the FM-index, and the files that hold them."""
