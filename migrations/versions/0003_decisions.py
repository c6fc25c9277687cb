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

ENDPOINTS = """
ALTER TABLE trials ADD latest_further_case bigint, ADD final_day integer;
ALTER TABLE risk_changes
    ADD endpoint smallint NOT NULL DEFAULT 0,
    DROP CONSTRAINT risk_changes_pkey,
    ADD PRIMARY KEY (trial, endpoint, stratum, time, arm, cohort, batch);
ALTER TABLE risk_tables
    ADD endpoint smallint NOT NULL DEFAULT 0,
    DROP CONSTRAINT risk_tables_pkey,
    ADD PRIMARY KEY (trial, endpoint, cohort);

ALTER TABLE infections
    ADD status text NOT NULL DEFAULT 'confirmed'
        CHECK (status IN ('confirmed', 'suspected', 'rejected')),
    ADD severe boolean NOT NULL DEFAULT false;
ALTER TABLE participants
    DROP CONSTRAINT participants_withdrawal_kind_check,
    ADD CHECK (withdrawal_kind IN ('withdrew', 'lost', 'died', 'completed', 'outside_vaccine'));
ALTER TABLE doses
    DROP CONSTRAINT doses_pkey,
    ADD PRIMARY KEY (trial, participant_id, crossover, number, given_at);
"""


def upgrade() -> None:
    for script in (CORRECTED_ARMS, COHORT_UPDATES, ELIGIBILITY, ENDPOINTS):
        op.execute(script)
