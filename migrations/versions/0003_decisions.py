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
    correctable text[] := ARRAY[
        'arm', 'offer', 'probabilities', 'code', 'cohort_part', 'offer_from'
    ];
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

SAFETY = """
CREATE TABLE holds (
    trial integer NOT NULL REFERENCES trials,
    id text COLLATE "C" NOT NULL,
    scope text NOT NULL CHECK (scope IN ('trial', 'site', 'arm', 'lot', 'participant')),
    target text CHECK ((target IS NULL) = (scope = 'trial')),
    reason text NOT NULL,
    placed_at timestamptz NOT NULL,
    placed_by text NOT NULL,
    placed_role text NOT NULL,
    lifted_at timestamptz,
    lifted_by text,
    lifted_role text,
    lift_reason text,
    PRIMARY KEY (trial, id)
);
CREATE TRIGGER never_deleted BEFORE DELETE OR TRUNCATE
ON holds FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

CREATE TABLE adverse_events (
    trial integer NOT NULL,
    participant_id text COLLATE "C" NOT NULL,
    began_at timestamptz NOT NULL,
    term text NOT NULL,
    related boolean,
    PRIMARY KEY (trial, participant_id, began_at, term),
    FOREIGN KEY (trial, participant_id) REFERENCES participants
);
ALTER TABLE participants ADD later_death_at timestamptz;
ALTER TABLE doses ADD stand_in boolean NOT NULL DEFAULT false, ADD held_by text
    CHECK (held_by IN ('trial', 'site', 'arm', 'lot', 'participant'));

ALTER TABLE trials ADD holds text NOT NULL DEFAULT '', ADD duplicates bigint NOT NULL DEFAULT 0;
CREATE INDEX duplicates ON participants (trial) WHERE duplicate_of IS NOT NULL;
UPDATE trials SET duplicates = (
    SELECT count(*) FROM participants
    WHERE participants.trial = trials.trial AND duplicate_of IS NOT NULL
);
"""

RECOVERY = """
ALTER TABLE allocations
    ADD put_back timestamptz,
    ADD offer_from text CHECK (offer_from IN ('file', 'design', 'guess', 'conflict'));
CREATE INDEX put_back ON allocations (trial, put_back) WHERE put_back IS NOT NULL;

CREATE TABLE server (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    timeline integer NOT NULL,
    adopted_at timestamptz NOT NULL DEFAULT now(),
    access_entries_at_upgrade bigint NOT NULL
);
INSERT INTO server (timeline, access_entries_at_upgrade)
SELECT ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::integer, count(*)
FROM access_log;
"""
APPROVAL_MAIL = """
ALTER TABLE outbox DROP CONSTRAINT outbox_kind_check,
    ADD CHECK (kind IN ('invitation', 'reset', 'role', 'notice', 'approval'));
"""


def upgrade() -> None:
    for script in (
        CORRECTED_ARMS,
        COHORT_UPDATES,
        ELIGIBILITY,
        ENDPOINTS,
        SAFETY,
        APPROVAL_MAIL,
        RECOVERY,
    ):
        op.execute(script)
