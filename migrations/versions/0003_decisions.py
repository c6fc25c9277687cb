"""Format 3. No audit entry is written or changed, so every trial keeps its head."""

from alembic import op

revision = "0003"
down_revision = "0002"

CORRECTED_ARMS = """
DROP TRIGGER append_only ON allocations;
CREATE TRIGGER never_deleted BEFORE DELETE OR TRUNCATE
ON allocations FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

-- An arm that was typed in can be mistyped. One that plts drew is never changed.
CREATE FUNCTION refuse_unless_typed_arm() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    correctable text[] := ARRAY['arm', 'offer', 'probabilities', 'code'];
BEGIN
    IF OLD.source <> 'external' OR to_jsonb(NEW) - correctable <> to_jsonb(OLD) - correctable THEN
        RAISE EXCEPTION 'plts does not allow this % on %', TG_OP, TG_TABLE_NAME;
    END IF;
    RETURN NEW;
END $$;
CREATE TRIGGER fixed_unless_typed BEFORE UPDATE
ON allocations FOR EACH ROW EXECUTE FUNCTION refuse_unless_typed_arm();
"""

COHORT_UPDATES = """
ALTER TABLE allocations ADD cohort_part integer NOT NULL DEFAULT 0;
ALTER TABLE fits ADD period integer;
CREATE INDEX ON fits (period, trial) WHERE period IS NOT NULL;
"""
ELIGIBILITY = "ALTER TABLE participants ADD ineligible boolean NOT NULL DEFAULT false"


def upgrade() -> None:
    for script in (CORRECTED_ARMS, COHORT_UPDATES, ELIGIBILITY):
        op.execute(script)
