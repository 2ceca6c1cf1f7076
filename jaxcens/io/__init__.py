"""Files and data frames in.

`reader` is the way in, and `tabular` turns a file into named columns. `roles` decides what each column is, from the
vocabulary of `names` and `status`, and `rows` which rows are units. `layouts`, `charts`, `floods`, `dates` and
`formulas` then make the sample, which comes in a `reading`. Whatever is ambiguous raises `options.Ambiguous`, with
the options that settle it. `saved` writes and reads fits, and `labels` names parameters as their user knows them.
"""
