-- An insurer and a gym study the people whom they share. All of it is made up.
BEGIN;

CREATE ROLE insurer;
CREATE ROLE gym;

CREATE TABLE insured (email TEXT, age INT, claims INT);
INSERT INTO insured VALUES
  ('ash@example.org', 34, 120), ('bay@example.org', 58, 940), ('cob@example.org', 41,   0),
  ('dew@example.org', 29, 260), ('elm@example.org', 63, 710), ('fir@example.org', 47, 380),
  ('gum@example.org', 52, 890), ('hop@example.org', 38, 450), ('ivy@example.org', 66, 990),
  ('oak@example.org', 71, 600);
ALTER TABLE insured OWNER TO insurer;

CREATE TABLE members (email TEXT, visits TEXT);
INSERT INTO members VALUES
  ('ash@example.org', 'weekly'), ('cob@example.org', 'weekly'), ('dew@example.org', 'weekly'),
  ('fir@example.org', 'weekly'), ('bay@example.org', 'rarely'), ('elm@example.org', 'rarely'),
  ('gum@example.org', 'rarely'), ('hop@example.org', 'rarely'), ('ivy@example.org', 'daily'),
  ('yew@example.org', 'daily');
ALTER TABLE members OWNER TO gym;

-- The gym may match on email, compare ages, and summarise claims.
GRANT SELECT PLAINTEXT_AFTER_JOIN(email), SELECT PLAINTEXT_AFTER_COMPARE(age),
  SELECT PLAINTEXT_AFTER_AGGREGATE(claims) ON insured TO gym;

COMMIT;
