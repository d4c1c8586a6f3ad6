-- The total of one term of a model, by domain and level.
-- Whole numbers add up exactly, so neither the order of rows nor the threads change a total.
SELECT domain, level, sum((value * $scale)::BIGINT)::DOUBLE / $scale AS total
FROM units
WHERE domain >= 0
GROUP BY domain, level;
