"""The XML, XML2 and JSON reports (formats 5, 16 and 15), which state the same facts in three syntaxes."""
