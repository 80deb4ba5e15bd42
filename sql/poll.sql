-- What a watcher runs at every poll. These are functions so that their plans are kept, and their
-- settings leave the planner nothing but index look-ups, whatever the statistics say.

-- Most tables need neither of these two, and as subqueries they would be set up at every poll.
CREATE OR REPLACE FUNCTION pleach_monitor.rules_mark(relation oid) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN concat(ARRAY(SELECT xmin FROM pg_policy WHERE polrelid = relation),
                ARRAY(SELECT xmin FROM pg_rewrite WHERE ev_class = relation));
END $$;

CREATE OR REPLACE FUNCTION pleach_monitor.children_mark(relation oid) RETURNS numeric LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT sum(hashtextextended(concat(inhrelid, ' ', xmin), 0)) FROM pg_inherits WHERE inhparent = relation);
END $$;

-- The snapshot, the consumer's standing in it, and marks that change with the schema: one for the
-- functions, enums and publication, then one for the definition and one for the storage of each
-- relation. A catalog row's xmin is new after every change, even one that was undone later.
CREATE OR REPLACE FUNCTION pleach_monitor.poll(
  consumer text, publication text, relations oid[], functions oid[], enums oid[],
  OUT snapshot pg_snapshot, OUT enrolment uuid, OUT acknowledged pg_snapshot, OUT missed bigint, OUT marks text)
LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan SET enable_seqscan = off
SET enable_bitmapscan = off SET enable_hashjoin = off SET enable_mergejoin = off SET jit = off AS $$
DECLARE
  writers xid8[];
  shared text := '';
BEGIN
  snapshot := pg_current_snapshot();
  SELECT c.enrolment, c.acknowledged, c.missed INTO enrolment, acknowledged, writers
    FROM pleach_monitor.live_consumers c WHERE name = consumer;
  missed := 0;
  IF cardinality(writers) > 0 THEN
    missed := (SELECT count(*) FROM unnest(writers) writer WHERE NOT pg_visible_in_snapshot(writer, snapshot));
  END IF;

  IF cardinality(functions) + cardinality(enums) > 0 OR publication IS NOT NULL THEN
    shared := concat(
      ARRAY(SELECT xmin FROM pg_proc WHERE oid = ANY (functions)),
      ARRAY(SELECT xmin FROM pg_enum WHERE enumtypid = ANY (enums) ORDER BY oid),
      ARRAY(SELECT p.xmin FROM pg_publication p WHERE pubname = publication::name),
      ARRAY(SELECT r.xmin FROM pg_publication p JOIN pg_publication_rel r ON prpubid = p.oid
             WHERE pubname = publication::name AND prrelid = ANY (relations) ORDER BY prrelid));
  END IF;

  marks := hashtextextended(shared, 0) || ' ' || array_to_string(ARRAY(
    SELECT coalesce((
      SELECT hashtextextended(concat_ws(' ',
               c.oid::regclass, relowner, relreplident, relpersistence, relrowsecurity,
               row_security_active(c.oid), has_table_privilege(c.oid, 'SELECT'),
               CASE WHEN relkind NOT IN ('r', 'p') THEN c.xmin END,
               ARRAY(SELECT xmin FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0),
               ARRAY(SELECT xmin FROM pg_constraint WHERE conrelid = c.oid),
               ARRAY(SELECT xmin FROM pg_inherits WHERE inhrelid = c.oid),
               ARRAY(SELECT xmin FROM pg_trigger WHERE tgrelid = c.oid AND tgname >= 'pleach_' AND tgname < 'pleach`'),
               CASE WHEN relrowsecurity OR relhasrules THEN pleach_monitor.rules_mark(c.oid) END), 0)
             || ' ' || hashtextextended(concat_ws(' ', relfilenode,
               CASE WHEN relhassubclass THEN pleach_monitor.children_mark(c.oid) END), 0)
        FROM pg_class c WHERE c.oid = wanted), '0 0')
      FROM unnest(relations) wanted), ' ');
END $$;

-- The log rows of the transactions in the given ranges. A relation with more than `row_limit`
-- changed rows gives a single NULL, and is not scanned beyond that many.
CREATE OR REPLACE FUNCTION pleach_monitor.read(relations oid[], firsts bigint[], lasts bigint[], row_limit bigint)
RETURNS TABLE (changed oid, lines text[])
LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan SET enable_seqscan = off
SET enable_bitmapscan = off SET enable_hashjoin = off SET enable_mergejoin = off SET jit = off AS $$
BEGIN
  RETURN QUERY
  SELECT wanted, entry.rows
    FROM unnest(relations) wanted
   CROSS JOIN LATERAL (
           SELECT sum(size) AS size
             FROM (SELECT size FROM unnest(firsts, lasts) span (first, last), LATERAL (
                     SELECT size FROM pleach_monitor.changes
                      WHERE relation = wanted AND xid BETWEEN first AND last OFFSET 0) found
                    LIMIT row_limit + 1) sizes) total
    LEFT JOIN LATERAL (
           SELECT rows FROM unnest(firsts, lasts) span (first, last), LATERAL (
             SELECT rows FROM pleach_monitor.changes
              WHERE total.size <= row_limit AND relation = wanted AND xid BETWEEN first AND last OFFSET 0) found
           OFFSET 0) entry ON true
   WHERE total.size > 0;
END $$;

-- Default privileges may have closed the new functions. USAGE on the schema is what guards them.
GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA pleach_monitor TO PUBLIC;
