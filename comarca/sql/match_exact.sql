-- Each sought code with the known code that is spelt the same.
SELECT sought.position, known.position AS found
FROM sought
JOIN known USING (code);
