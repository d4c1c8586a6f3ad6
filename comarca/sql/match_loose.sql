-- Each sought code with the known codes that differ only in spelling. More than one is ambiguous.
SELECT sought.position, min(known.position) AS found, count(*) AS candidates
FROM sought
JOIN known ON code_key(sought.code) = code_key(known.code)
GROUP BY sought.position;
