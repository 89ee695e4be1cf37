-- Builds, indexes, joins and edits a table in memory.
CREATE TABLE symbols(id INTEGER PRIMARY KEY, name TEXT, section INTEGER);
WITH RECURSIVE ids(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids WHERE id < 150000)
INSERT INTO symbols
SELECT id, printf('%.*c%x', id % 40, 's', id * 7919 % 100003), id % 997 FROM ids;
CREATE INDEX by_name ON symbols(name);
SELECT section, length(group_concat(upper(name))) FROM symbols GROUP BY section LIMIT 900, 5;
SELECT count(*) FROM symbols a JOIN symbols b ON a.name = lower(b.name);
UPDATE symbols SET name = replace(name, 'ss', 'long') WHERE id % 3 = 0;
DELETE FROM symbols WHERE id % 5 = 0;
SELECT count(DISTINCT substr(name, -4)), sum(length(json_object('name', name))) FROM symbols;
