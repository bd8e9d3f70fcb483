"""What several formats print alike: names, titles, scores, aligned letters, masks, coverage and citations."""
