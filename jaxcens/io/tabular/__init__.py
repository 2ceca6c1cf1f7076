"""Parse the bytes of a file into named columns. Nothing here decides what a column means.

`text` reads delimited text, with `bulk` as its fast path, and `workbook` reads .xlsx files. They give rows of `cells`.
`header` finds the names among those rows, and joins the rest into `columns`.
"""
