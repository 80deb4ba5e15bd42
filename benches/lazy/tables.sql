-- A million homes and a million schools, two of each in a zip code, in unrelated orders.
CREATE TABLE homes (id int PRIMARY KEY, addr text, zip int);
CREATE TABLE schools (id int PRIMARY KEY, dir text, zip int);
INSERT INTO homes SELECT n, 'street ' || n, n::int8 * 7919 % 500000 FROM generate_series(1, 1000000) n;
INSERT INTO schools SELECT n, 'director ' || n, n::int8 * 104729 % 500000 FROM generate_series(1, 1000000) n;
CREATE INDEX schools_zip ON schools (zip);
