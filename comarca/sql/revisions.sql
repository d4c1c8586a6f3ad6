-- Every figure of two versions, side by side, with how far it moved.
-- A move is measured in the old standard error, since a faulty delivery can inflate the new one.
WITH paired AS (
    SELECT
        estimate, indicator, domain,
        o.value AS "old",
        n.value AS "new",
        sqrt(coalesce(nullif(o.mse, 0), nullif(n.mse, 0))) AS se,
        CASE
            WHEN 'confidential' IN (o.status, n.status) THEN 'confidential'
            ELSE coalesce(n.status, o.status)
        END AS status,
        CASE
            WHEN o.value IS NULL AND n.value IS NULL THEN 'same'
            WHEN o.value IS NULL THEN 'added'
            WHEN n.value IS NULL THEN 'removed'
            -- Sums taken in another order differ in their last digits.
            WHEN abs(n.value - o.value) <= 1e-9 * greatest(abs(o.value), abs(n.value)) THEN 'same'
            ELSE 'moved'
        END AS change,
        n.position AS new_position,
        o.position AS old_position
    FROM old_estimates AS o
    FULL JOIN new_estimates AS n USING (estimate, indicator, domain)
)
SELECT
    estimate, indicator, domain, change, "old", "new",
    "new" - "old" AS difference,
    ("new" - "old") / nullif(abs("old"), 0) AS relative,
    ("new" - "old") / se AS standard_errors,
    status
FROM paired
ORDER BY new_position NULLS LAST, old_position
