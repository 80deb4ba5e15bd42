-- What Pleach keeps in a database. A role may use it once it has USAGE on the schema.
CREATE SCHEMA IF NOT EXISTS pleach_monitor;
COMMENT ON SCHEMA pleach_monitor IS 'Change capture for Pleach. Remove it with: pleach monitor uninstall';

CREATE TABLE IF NOT EXISTS pleach_monitor.format (version integer PRIMARY KEY);
INSERT INTO pleach_monitor.format VALUES (1) ON CONFLICT DO NOTHING;

-- The tables that each view needs, so that uninstalling one view spares the others.
CREATE TABLE IF NOT EXISTS pleach_monitor.uses (
  view      text,
  capture   text,
  relations regclass[] NOT NULL,
  PRIMARY KEY (view, capture)
);

-- Replica identities as they were before WAL capture made them FULL.
CREATE TABLE IF NOT EXISTS pleach_monitor.identities (
  relation   regclass PRIMARY KEY,
  kind       "char" NOT NULL,
  index_name name
);

-- A crash or a failover can take back commits that a watcher has seen, so it must recompute then
-- anyway. That lets these two tables be unlogged, which is also how the watcher finds out.
CREATE UNLOGGED TABLE IF NOT EXISTS pleach_monitor.log (
  relation oid NOT NULL,
  xid      bigint NOT NULL,
  size     integer NOT NULL,  -- how many rows there are
  rows     text[]             -- '-(1,old)' and '+(1,new)'; NULL if they could not be recorded
);
CREATE INDEX IF NOT EXISTS log_position ON pleach_monitor.log (relation, xid);
ALTER TABLE pleach_monitor.log ALTER rows SET STORAGE EXTERNAL, ALTER rows SET STATISTICS 0;

CREATE UNLOGGED TABLE IF NOT EXISTS pleach_monitor.consumers (
  name         text PRIMARY KEY,
  view         text NOT NULL,
  capture      text NOT NULL,
  enrolment    uuid NOT NULL DEFAULT gen_random_uuid(),  -- cursors from an earlier one are void
  era          text NOT NULL,
  acknowledged pg_snapshot NOT NULL,
  missed       xid8[] NOT NULL,  -- writers that were under way while nothing was logged
  renewed      timestamptz NOT NULL,
  expires      timestamptz NOT NULL
);

-- Until when a consumer wants the log, in milliseconds. After that the triggers write nothing, so
-- the log cannot grow for ever. It is a sequence because every snapshot sees its latest value.
CREATE SEQUENCE IF NOT EXISTS pleach_monitor.lease MINVALUE 0;

CREATE OR REPLACE FUNCTION pleach_monitor.milliseconds(moment timestamptz) RETURNS bigint
LANGUAGE sql STABLE RETURN (date_part('epoch', moment) * 1000)::bigint;

-- Differs after a restart, in a restored copy, and once the log has been emptied by hand.
CREATE OR REPLACE FUNCTION pleach_monitor.era() RETURNS text LANGUAGE sql STABLE
RETURN concat_ws(' ', pleach_monitor.milliseconds(pg_postmaster_start_time()), current_database(),
                 pg_relation_filenode('pleach_monitor.log'));

CREATE OR REPLACE VIEW pleach_monitor.live_consumers AS
SELECT * FROM pleach_monitor.consumers
 WHERE era = pleach_monitor.era() AND expires > clock_timestamp()
   AND (capture = 'wal'
        OR pleach_monitor.milliseconds(expires) <= pg_sequence_last_value('pleach_monitor.lease'));

-- Whether the current role may read all of a table.
CREATE OR REPLACE FUNCTION pleach_monitor.directly_readable(relation oid) RETURNS boolean
LANGUAGE sql STABLE
RETURN CASE WHEN has_table_privilege(relation, 'SELECT') AND NOT row_security_active(relation)
            THEN has_schema_privilege((pg_identify_object_as_address('pg_class'::regclass, relation, 0)).object_names[1], 'USAGE')
            ELSE false END;

-- The same, or through a partitioned parent.
CREATE OR REPLACE FUNCTION pleach_monitor.readable(relation oid) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF pleach_monitor.directly_readable(relation) THEN
    RETURN true;
  END IF;
  RETURN EXISTS (
    SELECT FROM pg_partition_ancestors(relation) parent WHERE pleach_monitor.directly_readable(parent));
END $$;

-- The log as other roles see it: without the rows that they could not read.
CREATE OR REPLACE VIEW pleach_monitor.changes AS
SELECT relation, xid, size, CASE WHEN pleach_monitor.readable(relation) THEN rows END AS rows
  FROM pleach_monitor.log;

-- The tables whose rows a query of `relations` returns: themselves, their partitions and children.
CREATE OR REPLACE FUNCTION pleach_monitor.members(relations oid[])
RETURNS TABLE (asked oid, member oid, kind "char") LANGUAGE sql STABLE ROWS 10 AS $$
  WITH RECURSIVE tree (asked, member) AS (
    SELECT relation, relation FROM unnest(relations) relation
    UNION
    SELECT asked, inhrelid FROM tree JOIN pg_inherits ON inhparent = member AND NOT inhdetachpending)
  SELECT asked, member, relkind FROM tree JOIN pg_class ON oid = member WHERE relpersistence <> 't'
$$;

-- Default privileges may have opened the new tables to other roles.
DO $$
DECLARE
  granted record;
BEGIN
  FOR granted IN
    SELECT DISTINCT oid::regclass AS relation, coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC') AS role
      FROM pg_class, aclexplode(relacl)
     WHERE relnamespace = 'pleach_monitor'::regnamespace AND grantee <> relowner
  LOOP
    EXECUTE format('REVOKE ALL ON %s FROM %s', granted.relation, granted.role);
  END LOOP;
END $$;
GRANT SELECT ON pleach_monitor.format, pleach_monitor.changes, pleach_monitor.consumers,
                pleach_monitor.live_consumers, pleach_monitor.lease TO PUBLIC;
GRANT SELECT, INSERT, UPDATE, DELETE ON pleach_monitor.uses, pleach_monitor.identities TO PUBLIC;
