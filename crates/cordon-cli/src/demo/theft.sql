ALTER ROLE admin PASSWORD 'admin''s demo password';
CREATE USER ivo PASSWORD 'ivo''s demo password';

CREATE TABLE wards AS SELECT 'Maternity' AS name;
CREATE TABLE results (patient TEXT, finding TEXT);
INSERT INTO results VALUES ('ivo', 'anaemia'), ('jun', 'measles');

ALTER TABLE results ENABLE ENCRYPTION, ENABLE ROW LEVEL SECURITY;
GRANT SELECT ON results TO ivo WHERE patient = 'ivo';
