-- One of everything that a database can store.
ALTER ROLE admin PASSWORD 'admin-secret';
CREATE USER ana PASSWORD 'ana-secret';
CREATE ROLE clerks; CREATE ROLE partner; CREATE ROLE insurer;
GRANT clerks TO ana;
GRANT CREATE ON DATABASE main TO insurer;
ALTER DATABASE main SET (row_security_default = 'deny');

CREATE TABLE typed (a BOOLEAN, b BIGINT, c DECIMAL(6,2), d DOUBLE, e DATE, f TIME, g TIMESTAMPTZ, h INTERVAL, i BYTEA, j TEXT);
INSERT INTO typed VALUES (true, 1, 2.5, 0.5, '2024-02-29', '12:30', '2024-01-01 12:00:00+02', INTERVAL '1 month 2 days', X'00ff', 'é');
ALTER TABLE typed ENABLE CHECKSUMS;

CREATE TABLE staff (id INT PRIMARY KEY, region TEXT NOT NULL, phone TEXT UNIQUE, salary INT);
CREATE INDEX ON staff (region);
INSERT INTO staff VALUES (1, 'north', '555-0142', 51000), (2, 'south', '555-0177', 62000);
CREATE TABLE desks (clerk, region) AS VALUES ('ana', 'north');
GRANT SELECT (id, region, phone) ON staff TO clerks;
CREATE ROW FILTER own_region ON staff TO clerks EXCEPT insurer
    USING (region IN (SELECT region FROM desks WHERE clerk = current_user)) RUN AS admin;
CREATE MASK last_two ON staff (phone) USING (mask_show_last(phone, 2));
ALTER TABLE desks RENAME TO seats;

CREATE SCHEMA hr;
CREATE VIEW hr.headcount AS SELECT count(*) AS people FROM staff;
GRANT SELECT ON hr.headcount TO PUBLIC;

CREATE TABLE notes (id INT PRIMARY KEY CHECK (id > 0), author TEXT DEFAULT current_user);
INSERT INTO notes VALUES (1, 'ana'), (2, 'admin');
GRANT ALL ON notes TO clerks;
ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
ALTER TABLE notes FORCE ROW LEVEL SECURITY;
CREATE POLICY own ON notes USING (author = current_user);
CREATE POLICY small ON notes AS RESTRICTIVE FOR INSERT WITH CHECK (id < 100);

EXECUTE SCRIPT ADD_RLS_ROLE('sales', 1);
EXECUTE SCRIPT ASSIGN_ROLES_TO_USER('ana', ARRAY('sales'));
CREATE TABLE memos (subject TEXT, exa_row_roles DECIMAL(20,0), exa_row_tenant TEXT);
INSERT INTO memos VALUES ('prices', ROLES_MASK('sales'), NULL), ('merger', ROLE_MASK(2), NULL);
ALTER TABLE memos SET (marker_combination = 'any');
GRANT SELECT ON memos TO PUBLIC;
CREATE VIRTUAL SCHEMA front WITH SCHEMA_NAME = 'public';

CREATE EXTERNAL TABLE prices STORED AS CSV LOCATION 'prices/';
GRANT SELECT ON prices TO PUBLIC;
CREATE EXTERNAL TABLE remote (usename TEXT) STORED AS POSTGRES
    LOCATION 'postgresql://reader@127.0.0.1/postgres' OPTIONS ('table' 'pg_catalog.pg_user');

CREATE TABLE results (id INT PRIMARY KEY, finding TEXT);
INSERT INTO results VALUES (1, 'anaemia'), (2, 'measles');
ALTER TABLE results ENABLE ENCRYPTION;
ALTER TABLE results ENABLE ROW LEVEL SECURITY;
GRANT SELECT ON results TO ana WHERE id = 1;

SET ROLE insurer;
CREATE TABLE claims AS SELECT n AS person, n AS amount FROM generate_series(1, 4) n;
GRANT SELECT PLAINTEXT_AFTER_AGGREGATE(amount) ON claims TO partner;
ALTER TABLE claims SET (group_threshold = 4, entity = 'person', require_approval = true);
CREATE TABLE trial AS SELECT n AS dose, n % 2 AS cured FROM generate_series(1, 4) n;
CREATE USAGE POLICY ON trial AS '{"rules": [{"rule_id": "study", "grantee_party_ids": ["partner"],
    "op_constraints": [{"op_name": "*", "constraints": ["r.op != \"OP_SQL\""]}]}]}';
SET ROLE partner;
REQUEST QUERY totals AS SELECT sum(amount) FROM claims;
CALL feature_filter(input => 'trial', drop_features => ARRAY['cured'], output => 'kept');
REQUEST EXPORT OF kept;
SET ROLE insurer;
APPROVE QUERY totals;
APPROVE EXPORT OF kept FOR partner;
