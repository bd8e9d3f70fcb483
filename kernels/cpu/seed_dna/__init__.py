"""DNA seeding: the table of a batch's words, and the scan of packed subjects."""
