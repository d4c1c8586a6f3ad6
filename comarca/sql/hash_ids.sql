-- A hash of every id that is not missing.
SELECT position, code, hash(code) AS hash
FROM (SELECT position, trim(id::VARCHAR) AS code FROM units)
WHERE NOT list_contains($missing, code);
