-- The register as cells of identical units, each with the row of its first unit.
SELECT * EXCLUDE (position, id), min(position) AS first, count(*) AS units
FROM units
GROUP BY ALL
ORDER BY first;
