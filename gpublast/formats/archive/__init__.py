"""Format 11, the archive: a search's request and its results, from which any other format can be written later."""
