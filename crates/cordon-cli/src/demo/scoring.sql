-- A bank and a shop let an analyst build a model on both their tables. All of it is made up.
BEGIN;

CREATE ROLE bank;
CREATE ROLE shop;
CREATE ROLE analyst;

CREATE TABLE loans AS
  SELECT n AS customer, 20 + n * 37 % 60 AS income,
    CASE WHEN n * 37 % 60 + n * 13 % 40 + n * 7 % 25 < 50 THEN 1 ELSE 0 END AS defaulted
  FROM generate_series(1, 300) n;
CREATE TABLE baskets AS SELECT n AS customer, n * 13 % 40 AS visits FROM generate_series(101, 400) n;
ALTER TABLE loans OWNER TO bank;
ALTER TABLE baskets OWNER TO shop;

CREATE USAGE POLICY ON loans AS '{"rules": [{"rule_id": "scoring", "grantee_party_ids": ["analyst"], "op_constraints": [
  {"op_name": "OP_PSI"}, {"op_name": "OP_DATASET_SPLIT"}, {"op_name": "OP_LR"}, {"op_name": "OP_PREDICT"},
  {"op_name": "OP_BICLASSIFIER_EVALUATION"}]}]}';
CREATE USAGE POLICY ON baskets AS '{"rules": [{"rule_id": "no_sql", "grantee_party_ids": ["analyst"],
  "op_constraints": [{"op_name": "*", "constraints": ["r.op != \"OP_SQL\""]}]}]}';

COMMIT;
