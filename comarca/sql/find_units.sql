-- The units whose id could be one of those sought.
SELECT *
FROM units
WHERE code_key(id) IN (SELECT code_key(code) FROM sought);
