-- Capture by triggers.

-- This runs inside the application's writes, and must not fail whatever the rows are. What it
-- cannot record, or only at great cost, it logs as NULL. The inner block writes nothing, so its
-- subtransaction takes no transaction id.
CREATE OR REPLACE FUNCTION pleach_monitor.capture() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET TimeZone = 'UTC' SET DateStyle = 'ISO, MDY'
SET IntervalStyle = iso_8601 SET extra_float_digits = 3 SET bytea_output = hex
SET lc_monetary FROM CURRENT AS $$
DECLARE
  lines text[] := '{}';
  line text;
  room bigint := 32 * 1024 * 1024;
BEGIN
  BEGIN
    IF to_regclass('pleach_monitor.log') IS NULL
       OR pleach_monitor.milliseconds(clock_timestamp()) > coalesce(pg_sequence_last_value('pleach_monitor.lease'), 0)
          AND current_setting('pleach.read_own', true) IS DISTINCT FROM 'on'
    THEN
      RETURN NULL;
    END IF;
    IF TG_OP <> 'INSERT' AND TG_LEVEL = 'ROW' THEN
      lines := array_append(lines, concat('-', OLD));
      room := room - octet_length(lines[1]);
    ELSIF TG_OP <> 'INSERT' THEN
      FOR line IN SELECT concat('-', old_rows.*) FROM old_rows LOOP
        room := room - octet_length(line);
        EXIT WHEN room < 0;
        lines := array_append(lines, line);
      END LOOP;
    END IF;
    IF TG_OP <> 'DELETE' AND TG_LEVEL = 'ROW' THEN
      lines := array_append(lines, concat('+', NEW));
      room := room - octet_length(lines[cardinality(lines)]);
    ELSIF TG_OP <> 'DELETE' THEN
      FOR line IN SELECT concat('+', new_rows.*) FROM new_rows LOOP
        room := room - octet_length(line);
        EXIT WHEN room < 0;
        lines := array_append(lines, line);
      END LOOP;
    END IF;
    -- The owner of the log may not see more in it than in the table either.
    IF room < 0 OR cardinality(lines) > 0 AND NOT pleach_monitor.readable(TG_RELID) THEN
      lines := NULL;
    END IF;
  EXCEPTION WHEN OTHERS THEN
    lines := NULL;
  END;
  IF lines IS NULL OR cardinality(lines) > 0 THEN
    INSERT INTO pleach_monitor.log
    VALUES (TG_RELID, pg_current_xact_id()::text::bigint, coalesce(cardinality(lines), 1), lines);
  END IF;
  RETURN NULL;
END $$;

CREATE OR REPLACE VIEW pleach_monitor.triggers AS
SELECT tgrelid, tgname, tgtype, tgenabled, tgparentid <> 0 AS inherited
  FROM pg_trigger WHERE tgfoid = to_regprocedure('pleach_monitor.capture()');
GRANT SELECT ON pleach_monitor.triggers TO PUBLIC;

CREATE OR REPLACE FUNCTION pleach_monitor.stands_alone(relation oid) RETURNS boolean LANGUAGE sql STABLE
RETURN (SELECT relkind = 'r' FROM pg_class WHERE oid = relation)
   AND NOT EXISTS (SELECT FROM pg_inherits WHERE relation IN (inhrelid, inhparent));

-- Statement triggers are the cheaper kind, but fire only on the table named, and not for rows that
-- arrive by logical replication. So a table that stands alone has three of them (types 4, 8 and 16)
-- and a row trigger (29) for replica sessions. Any other has just the row trigger, for all sessions.
CREATE OR REPLACE FUNCTION pleach_monitor.has_triggers(relation oid) RETURNS boolean LANGUAGE sql STABLE
RETURN ARRAY(SELECT concat(tgtype, tgenabled) FROM pleach_monitor.triggers WHERE tgrelid = relation ORDER BY tgtype)
     = CASE WHEN pleach_monitor.stands_alone(relation) THEN '{4O,8O,16O,29R}' ELSE '{29A}' END::text[];

CREATE OR REPLACE FUNCTION pleach_monitor.drop_triggers(relation regclass) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  name name;
BEGIN
  FOR name IN SELECT tgname FROM pleach_monitor.triggers WHERE tgrelid = relation AND NOT inherited LOOP
    EXECUTE format('DROP TRIGGER %I ON %s', name, relation);
  END LOOP;
END $$;

-- A partition gets its trigger from the root, and so will the partitions that come later.
CREATE OR REPLACE FUNCTION pleach_monitor.create_triggers(relation regclass) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  root regclass := coalesce(pg_partition_root(relation), relation);
  -- Unique, because a table cannot be attached to a parent that has a trigger of the same name.
  row_trigger text := 'pleach_rows_' || root::oid;
  alone boolean := pleach_monitor.stands_alone(root);
BEGIN
  PERFORM pleach_monitor.drop_triggers(relid) FROM (SELECT root UNION SELECT relid FROM pg_partition_tree(root)) tree (relid);
  EXECUTE format('CREATE TRIGGER %2$I AFTER INSERT OR UPDATE OR DELETE ON %1$s
                    FOR EACH ROW EXECUTE FUNCTION pleach_monitor.capture();
                  ALTER TABLE %1$s ENABLE %3$s TRIGGER %2$I',
                 root, row_trigger, CASE WHEN alone THEN 'REPLICA' ELSE 'ALWAYS' END);
  IF alone THEN
    EXECUTE format('CREATE TRIGGER pleach_insert AFTER INSERT ON %1$s REFERENCING NEW TABLE new_rows %2$s;
                    CREATE TRIGGER pleach_delete AFTER DELETE ON %1$s REFERENCING OLD TABLE old_rows %2$s;
                    CREATE TRIGGER pleach_update AFTER UPDATE ON %1$s REFERENCING OLD TABLE old_rows NEW TABLE new_rows %2$s',
                   root, 'FOR EACH STATEMENT EXECUTE FUNCTION pleach_monitor.capture()');
  END IF;
END $$;
