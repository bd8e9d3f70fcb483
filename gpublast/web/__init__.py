"""`gpublast serve`: a search page and a JSON API over databases that stay open."""
