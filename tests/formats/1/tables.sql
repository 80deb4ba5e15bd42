CREATE TABLE part (id int PRIMARY KEY, name text, within int);
INSERT INTO part VALUES (1, 'cart', NULL), (2, 'wheel', 1);
INSERT INTO part SELECT g, 'spoke', 2 FROM generate_series(3, 600) g;
