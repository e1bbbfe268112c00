-- A clinic's patients, shared with four roles. All of it is made up.
BEGIN;

CREATE TABLE patients (
  id INT PRIMARY KEY, name TEXT NOT NULL, ward TEXT, born INT, phone TEXT, diagnosis TEXT, bill DECIMAL(8,2)
);
INSERT INTO patients VALUES
  (1, 'Patient Alder',  'east',   1951, '555-0142', 'fracture',   1840.00),
  (2, 'Patient Birch',  'east',   1987, '555-0177', 'asthma',      215.50),
  (3, 'Patient Cedar',  'west',   1964, '555-0109', 'arrhythmia', 5120.25),
  (4, 'Patient Damson', 'west',   2002, '555-0163', 'migraine',      0.00),
  (5, 'Patient Elm',    'secure', 1978, '555-0118', 'withheld',    960.00);

CREATE TABLE rota (nurse TEXT, ward TEXT);
INSERT INTO rota VALUES ('east_nurse', 'east'), ('west_nurse', 'west'), ('west_nurse', 'secure');

CREATE ROLE nurses;
CREATE ROLE east_nurse;
CREATE ROLE west_nurse;
CREATE ROLE researcher;
CREATE ROLE billing;
GRANT nurses TO east_nurse, west_nurse;

-- Nurses read and update the patients of the wards that the rota gives them.
GRANT SELECT, UPDATE ON patients TO nurses;
CREATE ROW FILTER own_wards ON patients TO nurses
  USING (ward IN (SELECT ward FROM rota WHERE nurse = current_user)) RUN AS admin;

-- Research gets no names, rough ages, and nobody from the secure ward.
GRANT SELECT (name, ward, born, diagnosis) ON patients TO researcher;
CREATE ROW FILTER open_wards ON patients TO researcher USING (ward <> 'secure');
CREATE MASK pseudonym ON patients (name) TO researcher USING (left(mask_hash(name), 8));
CREATE MASK decade ON patients (born) TO researcher USING (mask_bucket(born, 10));

-- Billing gets those who owe something, and never a diagnosis.
GRANT SELECT (id, name, phone, bill) ON patients TO billing;
CREATE MASK last_digits ON patients (phone) TO billing USING (mask_show_last(phone, 2));
ALTER TABLE patients ENABLE ROW LEVEL SECURITY;
CREATE POLICY carers ON patients TO nurses, researcher USING (true);
CREATE POLICY debtors ON patients TO billing USING (bill > 0);

-- A marker column protects its table with no statement at all.
CREATE TABLE notes (note TEXT, exa_row_tenant TEXT);
INSERT INTO notes VALUES ('order more splints', 'east_nurse'), ('bed 4 is free', 'west_nurse');
GRANT ALL ON notes TO nurses;

COMMIT;
