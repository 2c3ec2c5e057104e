"""Reading and writing tables: delimited text, Excel workbooks, and sampling designs."""
