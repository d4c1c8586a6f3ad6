-- The revised figures of each estimate and indicator. Sizes of moves leave out confidential ones.
SELECT
    estimate, indicator,
    count(*) AS figures,
    count(*) FILTER (change = 'moved') AS moved,
    count(*) FILTER (change = 'added') AS added,
    count(*) FILTER (change = 'removed') AS removed,
    max(abs(relative)) FILTER (status <> 'confidential') AS max_relative,
    median(abs(standard_errors)) FILTER (status <> 'confidential') AS median_standard_errors,
    max(abs(standard_errors)) FILTER (status <> 'confidential') AS max_standard_errors
FROM figures
GROUP BY estimate, indicator
ORDER BY min(position)
