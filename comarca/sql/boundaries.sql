-- The last code that each old code leads to, after at most $steps changes.
WITH RECURSIVE route (old, new, step) AS (
    SELECT old, new, 1 FROM changes
    UNION ALL
    SELECT route.old, changes.new, route.step + 1
    FROM route
    JOIN changes ON changes.old = route.new
    WHERE route.step < $steps
)
SELECT old, arg_max(new, step) AS new
FROM route
GROUP BY old
ORDER BY old;
