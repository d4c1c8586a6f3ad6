-- As find_units.sql, for a register whose ids are stored as numbers.
SELECT *
FROM units
WHERE id IN (SELECT try_cast(coalesce(nullif(code_key(code), ''), '0') AS BIGINT) FROM sought);
