-- The units of each domain at each level of a categorical term.
SELECT domain, level, count(*) AS total
FROM units
WHERE domain >= 0
GROUP BY domain, level;
