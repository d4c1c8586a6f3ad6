-- What is left of a code without letter case, Unicode form, spaces, a trailing .0 and leading zeros.
-- Digits alone take the short way, which matters for a register's ids.
CREATE MACRO code_key(code) AS ltrim(
    CASE
        WHEN regexp_full_match(code::VARCHAR, '[0-9]*') THEN code::VARCHAR
        ELSE regexp_replace(
            regexp_replace(lower(nfc_normalize(code::VARCHAR)), '[\s\p{Z}\p{Cf}]', '', 'g'),
            '^(-?[0-9]+)[.,](?:00?|0000+)$',
            '\1'
        )
    END,
    '0'
);
