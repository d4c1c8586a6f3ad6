-- A hash of every id.
SELECT hash(id)
FROM units
WHERE id IS NOT NULL;
