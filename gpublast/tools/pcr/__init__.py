"""`pcr`: every product that pairs of primers would amplify from a DNA database."""
