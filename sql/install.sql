-- Starting and ending the capture for one view.

CREATE OR REPLACE FUNCTION pleach_monitor.is_captured(relation oid, view text, mode text) RETURNS boolean
LANGUAGE sql STABLE
RETURN CASE mode WHEN 'wal' THEN pleach_monitor.is_published(relation, view)
                 ELSE pleach_monitor.has_triggers(relation) END;

-- Installs or repairs what is missing. If nothing is, this needs no privilege and returns false.
CREATE OR REPLACE FUNCTION pleach_monitor.install(for_view text, mode text, tables regclass[]) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  changed boolean := false;
  leaf oid;
BEGIN
  PERFORM pleach_monitor.take_turn();
  IF NOT EXISTS (SELECT FROM pleach_monitor.uses WHERE view = for_view AND capture = mode AND relations @> tables) THEN
    INSERT INTO pleach_monitor.uses VALUES (for_view, mode, tables)
    ON CONFLICT (view, capture) DO UPDATE SET relations = ARRAY(SELECT DISTINCT unnest(uses.relations || tables));
  END IF;
  IF mode = 'wal' AND NOT EXISTS (SELECT FROM pg_publication WHERE pubname = pleach_monitor.publication(for_view)) THEN
    EXECUTE format('CREATE PUBLICATION %I', pleach_monitor.publication(for_view));
    -- Their slots cannot decode the time in which there was no publication.
    PERFORM pleach_monitor.retire(name) FROM pleach_monitor.consumers WHERE view = for_view AND capture = mode;
    changed := true;
  END IF;
  FOREACH leaf IN ARRAY ARRAY(SELECT member FROM pleach_monitor.members(tables) WHERE kind = 'r' ORDER BY 1) LOOP
    CONTINUE WHEN pleach_monitor.is_captured(leaf, for_view, mode);
    IF mode = 'wal' THEN
      PERFORM pleach_monitor.publish(leaf, for_view);
    ELSE
      PERFORM pleach_monitor.create_triggers(leaf);
    END IF;
    changed := true;
  END LOOP;
  RETURN changed;
END $$;

-- Removes what only this view needs, in either mode.
CREATE OR REPLACE FUNCTION pleach_monitor.uninstall(for_view text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  needed oid[];
BEGIN
  PERFORM pleach_monitor.take_turn();
  DELETE FROM pleach_monitor.uses WHERE view = for_view;
  PERFORM pleach_monitor.retire(name) FROM pleach_monitor.consumers WHERE view = for_view;
  needed := ARRAY(SELECT member FROM pleach_monitor.uses, pleach_monitor.members(relations) WHERE capture = 'triggers');
  PERFORM pleach_monitor.drop_triggers(tgrelid) FROM (SELECT DISTINCT tgrelid FROM pleach_monitor.triggers) ours
    WHERE tgrelid <> ALL (needed) AND NOT EXISTS (SELECT FROM pg_partition_tree(tgrelid) WHERE relid = ANY (needed));
  EXECUTE format('DROP PUBLICATION IF EXISTS %I', pleach_monitor.publication(for_view));
  PERFORM pleach_monitor.restore_identities();
END $$;
