-- The units whose id has a hash that came more than once, unless that id means missing.
SELECT position, id::VARCHAR AS code
FROM units
WHERE hash(id) IN (FROM repeated) AND NOT list_contains($missing, id::VARCHAR)
LIMIT 1000000;
