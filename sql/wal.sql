-- Capture from the WAL: a publication for each view, and a slot for each consumer.

CREATE OR REPLACE FUNCTION pleach_monitor.publication(view text) RETURNS name LANGUAGE sql STABLE
RETURN 'pleach_' || left(encode(sha256(convert_to(view, 'UTF8')), 'hex'), 16);

-- Slot names are shared by all the databases of a server.
CREATE OR REPLACE FUNCTION pleach_monitor.slot(consumer text) RETURNS name LANGUAGE sql STABLE
RETURN 'pleach_' || left(encode(sha256(convert_to(current_database() || '/' || consumer, 'UTF8')), 'hex'), 24);

CREATE OR REPLACE VIEW pleach_monitor.slots AS
SELECT slot_name, restart_lsn, confirmed_flush_lsn FROM pg_replication_slots
 WHERE database = current_database() AND slot_name ~ '^pleach_[0-9a-f]{24}$';
GRANT SELECT ON pleach_monitor.slots TO PUBLIC;

CREATE OR REPLACE FUNCTION pleach_monitor.is_published(relation oid, view text) RETURNS boolean LANGUAGE sql STABLE
RETURN (SELECT relreplident = 'f' FROM pg_class WHERE oid = relation)
   AND EXISTS (SELECT FROM pg_publication p JOIN pg_publication_rel ON prpubid = p.oid
                WHERE pubname = pleach_monitor.publication(view) AND prrelid = relation
                  AND pubinsert AND pubupdate AND pubdelete);

-- Only leaves are published, each after it has its full replica identity. Were the parent
-- published, a new partition without a key would fail the application's updates.
CREATE OR REPLACE FUNCTION pleach_monitor.publish(leaf regclass, view text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  publication name := pleach_monitor.publication(view);
BEGIN
  IF (SELECT relpersistence <> 'p' FROM pg_class WHERE oid = leaf) THEN
    RAISE '% is unlogged, so its changes are not in the WAL', leaf USING HINT = 'use --capture triggers';
  END IF;
  IF EXISTS (SELECT FROM pg_publication_rel listed WHERE to_jsonb(listed) ->> 'prattrs' IS NOT NULL
                AND (prrelid = leaf OR prrelid IN (SELECT pg_partition_ancestors(leaf)))) THEN
    RAISE '% is published with a column list, so REPLICA IDENTITY FULL would fail its updates', leaf
      USING HINT = 'use --capture triggers';
  END IF;
  -- Writers that are under way would go on unpublished.
  EXECUTE format('LOCK ONLY %s IN SHARE MODE', leaf);
  IF (SELECT relreplident <> 'f' FROM pg_class WHERE oid = leaf) THEN
    DELETE FROM pleach_monitor.identities WHERE relation = leaf;
    INSERT INTO pleach_monitor.identities
    SELECT leaf, relreplident, (SELECT relname FROM pg_class WHERE oid = pg_get_replica_identity_index(leaf))
      FROM pg_class WHERE oid = leaf;
    EXECUTE format('ALTER TABLE ONLY %s REPLICA IDENTITY FULL', leaf);
  END IF;
  EXECUTE format('ALTER PUBLICATION %I SET (publish = ''insert, update, delete'')', publication);
  IF NOT pleach_monitor.is_published(leaf, view) THEN
    EXECUTE format('ALTER PUBLICATION %I ADD TABLE ONLY %s', publication, leaf);
  END IF;
END $$;

-- Gives the tables that no publication needs any more the replica identity that they had.
CREATE OR REPLACE FUNCTION pleach_monitor.restore_identities() RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  was record;
BEGIN
  FOR was IN
    DELETE FROM pleach_monitor.identities i
     WHERE NOT EXISTS (SELECT FROM pleach_monitor.uses WHERE pleach_monitor.is_published(i.relation, view))
    RETURNING *, (SELECT indexrelid FROM pg_index JOIN pg_class ON oid = indexrelid
                   WHERE indrelid = i.relation AND relname = i.index_name) AS index
  LOOP
    CONTINUE WHEN NOT EXISTS (SELECT FROM pg_class WHERE oid = was.relation AND relreplident = 'f');
    -- Somebody else's publication may have come to rely on it.
    CONTINUE WHEN was.index IS NULL AND EXISTS (
      SELECT FROM pg_publication_tables WHERE format('%I.%I', schemaname, tablename)::regclass = was.relation);
    EXECUTE format('ALTER TABLE ONLY %s REPLICA IDENTITY %s', was.relation,
                   CASE WHEN was.kind = 'i' AND was.index IS NOT NULL THEN format('USING INDEX %I', was.index_name)
                        WHEN was.kind = 'n' THEN 'NOTHING' ELSE 'DEFAULT' END);
  END LOOP;
END $$;

-- Drops the slots whose consumers are gone, if the current role may.
CREATE OR REPLACE FUNCTION pleach_monitor.drop_abandoned_slots() RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  slot name;
BEGIN
  FOREACH slot IN ARRAY ARRAY(SELECT slot_name FROM pleach_monitor.slots) LOOP
    -- A consumer enrols before it makes its slot, so this later look cannot miss it.
    CONTINUE WHEN slot IN (SELECT pleach_monitor.slot(name) FROM pleach_monitor.live_consumers WHERE capture = 'wal');
    BEGIN
      PERFORM pg_drop_replication_slot(slot);
    EXCEPTION WHEN insufficient_privilege OR object_in_use OR undefined_object THEN
      NULL;
    END;
  END LOOP;
END $$;
