"""The one reader of tables, for logs and earlier results: their rows, headings and cells."""
