"""From bytes or a frame to a `Table` of the columns that the spec names, as they were written."""
