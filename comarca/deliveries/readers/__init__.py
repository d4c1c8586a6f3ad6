"""One reader for each kind of file. Each gives a `Table` of the columns that the spec names."""
