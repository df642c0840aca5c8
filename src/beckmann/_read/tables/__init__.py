"""Tables: text, workbooks and pandas objects."""
