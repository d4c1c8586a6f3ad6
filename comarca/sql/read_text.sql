-- A text file from its header on, with nothing left to guess and no row mended.
SELECT *
FROM read_csv(
    $path,
    columns = $columns,
    delim = $delimiter,
    skip = $skip,
    compression = $compression,
    max_line_size = $longest,
    quote = '"',
    escape = '"',
    header = false,
    auto_detect = false,
    hive_partitioning = false,
    strict_mode = true
);
