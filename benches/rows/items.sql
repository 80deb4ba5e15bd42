-- Ten million items: in ten batches of a million, and in a million baskets of ten.
CREATE TABLE items AS
  SELECT id, (id - 1) / 1000000 AS batch, (id - 1) / 10 AS basket, 'Item number ' || id AS name,
         (id % 100000 * 0.01)::numeric(8, 2) AS price, date '2020-01-01' + id % 1000 AS day
    FROM generate_series(1, 10000000) AS id;
ALTER TABLE items ADD PRIMARY KEY (id);
CREATE INDEX ON items (batch, id);
CREATE INDEX ON items (basket);
CREATE TABLE batches AS SELECT generate_series(0, 9) AS id;
CREATE TABLE baskets AS SELECT generate_series(0, 999999) AS id;
ALTER TABLE baskets ADD PRIMARY KEY (id);
