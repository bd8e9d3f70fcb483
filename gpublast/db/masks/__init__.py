"""The masked ranges of a database's sequences: from the maskers' files, into NCBI's volumes, and back out."""
