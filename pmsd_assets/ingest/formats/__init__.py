"""One reader per file format. Each gives a table of text with the line of every row."""
