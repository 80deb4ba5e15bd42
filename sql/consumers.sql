-- Consumers, and the pruning that their progress allows. Call these in READ COMMITTED.

-- Installing, enrolling and pruning take turns.
CREATE OR REPLACE FUNCTION pleach_monitor.take_turn() RETURNS void LANGUAGE sql
RETURN pg_advisory_xact_lock(1886152033, 1);

-- Skips through the index, so the size of the log does not matter.
CREATE OR REPLACE FUNCTION pleach_monitor.logged_relations() RETURNS SETOF oid
LANGUAGE sql STABLE ROWS 5 AS $$
  WITH RECURSIVE logged (relation) AS (
    SELECT min(relation) FROM pleach_monitor.changes
    UNION ALL
    SELECT (SELECT min(relation) FROM pleach_monitor.changes WHERE relation > logged.relation)
      FROM logged WHERE relation IS NOT NULL)
  SELECT relation FROM logged WHERE relation IS NOT NULL
$$;

-- Everything that a snapshot does not see has a transaction id from here on.
CREATE OR REPLACE FUNCTION pleach_monitor.horizon(seen pg_snapshot) RETURNS bigint
LANGUAGE sql STABLE RETURN pg_snapshot_xmin(seen)::text::bigint;

-- Shortens the lease to what the remaining consumers need.
CREATE OR REPLACE FUNCTION pleach_monitor.fit_lease() RETURNS void LANGUAGE sql AS $$
  SELECT setval('pleach_monitor.lease', needed)
    FROM (SELECT coalesce(max(pleach_monitor.milliseconds(expires)), 0)
            FROM pleach_monitor.consumers WHERE capture = 'triggers') longest (needed)
   WHERE needed < pg_sequence_last_value('pleach_monitor.lease')
$$;

-- Forgets the consumers that are gone, and the log rows that the others have seen.
CREATE OR REPLACE FUNCTION pleach_monitor.prune() RETURNS void
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
  needed_from bigint;
BEGIN
  PERFORM pleach_monitor.take_turn();
  DELETE FROM pleach_monitor.consumers WHERE name NOT IN (SELECT name FROM pleach_monitor.live_consumers);
  SELECT coalesce(min(pleach_monitor.horizon(acknowledged)), 9223372036854775807)
    INTO needed_from FROM pleach_monitor.consumers WHERE capture = 'triggers';
  PERFORM pleach_monitor.fit_lease();
  DELETE FROM pleach_monitor.log
   WHERE relation = ANY (ARRAY(SELECT pleach_monitor.logged_relations())) AND xid < needed_from;
END $$;

-- Keeps every change from now on for a consumer. False if that was so already.
CREATE OR REPLACE FUNCTION pleach_monitor.enrol(consumer text, for_view text, mode text, retention interval)
RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  until timestamptz := clock_timestamp() + retention;
  own_xid bigint;
  writers xid8[] := '{}';
BEGIN
  PERFORM pleach_monitor.prune();
  IF mode = 'triggers' THEN
    PERFORM setval('pleach_monitor.lease',
                   greatest(pg_sequence_last_value('pleach_monitor.lease'), pleach_monitor.milliseconds(until)));
  END IF;
  -- Only now that the lease is raised does being live prove that it has never run out.
  UPDATE pleach_monitor.live_consumers SET view = for_view, renewed = now(), expires = until
   WHERE name = consumer AND capture = mode;
  IF FOUND THEN
    PERFORM pleach_monitor.fit_lease();
    RETURN false;
  END IF;

  IF mode = 'triggers' THEN
    SELECT missed INTO writers FROM pleach_monitor.live_consumers WHERE capture = mode LIMIT 1;
    IF NOT FOUND THEN
      own_xid := pg_current_xact_id()::text;
      writers := ARRAY(
        WITH locks AS MATERIALIZED (SELECT * FROM pg_locks WHERE granted)
        SELECT DISTINCT (own_xid - age(own.transactionid))::text::xid8
          FROM locks own JOIN locks held USING (virtualtransaction)
         WHERE own.locktype = 'transactionid' AND held.mode = 'RowExclusiveLock'
           AND held.database = (SELECT oid FROM pg_database WHERE datname = current_database())
           AND held.relation IN (SELECT tgrelid FROM pleach_monitor.triggers));
    END IF;
  END IF;
  DELETE FROM pleach_monitor.consumers WHERE name = consumer;
  INSERT INTO pleach_monitor.consumers (name, view, capture, era, acknowledged, missed, renewed, expires)
  VALUES (consumer, for_view, mode, pleach_monitor.era(), pg_current_snapshot(), writers, now(), until);
  RETURN true;
END $$;

-- Records a consumer's progress. Writes nothing unless `insist` is set, that frees log rows, or a
-- tenth of the retention has passed. False if the enrolment is over.
CREATE OR REPLACE FUNCTION pleach_monitor.acknowledge(enrolled uuid, seen pg_snapshot, retention interval, insist boolean)
RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
  own pleach_monitor.consumers;
BEGIN
  SELECT * INTO own FROM pleach_monitor.live_consumers WHERE enrolment = enrolled;
  IF NOT FOUND THEN
    RETURN false;
  END IF;
  IF insist OR own.renewed < now() - retention / 10
     OR EXISTS (SELECT FROM pleach_monitor.consumers WHERE expires < now())
     OR own.capture = 'triggers' AND EXISTS (
       SELECT FROM pleach_monitor.log
        WHERE relation = ANY (ARRAY(SELECT pleach_monitor.logged_relations()))
          AND xid >= pleach_monitor.horizon(own.acknowledged) AND xid < pleach_monitor.horizon(seen))
  THEN
    PERFORM pleach_monitor.take_turn();
    UPDATE pleach_monitor.consumers SET acknowledged = seen WHERE enrolment = enrolled;
    RETURN CASE WHEN FOUND THEN NOT pleach_monitor.enrol(own.name, own.view, own.capture, retention) ELSE false END;
  END IF;
  RETURN true;
END $$;

CREATE OR REPLACE FUNCTION pleach_monitor.retire(consumer text) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
  SELECT pleach_monitor.take_turn();
  DELETE FROM pleach_monitor.consumers WHERE name = consumer;
  SELECT pleach_monitor.prune();
$$;
