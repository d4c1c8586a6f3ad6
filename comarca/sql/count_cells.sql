-- About how many cells the register has, in constant memory.
SELECT approx_count_distinct(hash(*COLUMNS('^c[0-9]+$')))
FROM units;
