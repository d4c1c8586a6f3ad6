-- The totals of each value by domain and level.
-- The values are scaled to whole numbers, which add up exactly in any order and on any thread.
SELECT domain, level, sum(COLUMNS('^value'))::DOUBLE
FROM units
WHERE domain >= 0
GROUP BY domain, level;
