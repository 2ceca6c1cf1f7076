"""The analysis as one page of HTML. `page` fills in the `layout`, and `figures` draws its plots."""
