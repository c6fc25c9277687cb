"""Format 1: trials, their records, the audit trail, and the totals derived from them."""

from alembic import op

revision = "0001"
down_revision = None

# IDs compare byte by byte (COLLATE "C"), so no change of the host's locale can corrupt an index.
# An arm is its position in the design's list, which only ever grows.
RECORDS = """
CREATE TABLE trials (
    trial integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id text COLLATE "C" NOT NULL UNIQUE,
    secret bytea NOT NULL,
    created_at timestamptz NOT NULL,
    status text NOT NULL CHECK (status IN ('open', 'paused', 'closed', 'locked')),
    design text NOT NULL,
    design_version integer NOT NULL DEFAULT 1,
    last_sequence bigint NOT NULL DEFAULT 0,
    last_entry bigint NOT NULL DEFAULT 0,
    head text NOT NULL DEFAULT '',
    last_fit integer NOT NULL DEFAULT 0,
    fit text,
    last_case bigint,
    last_look integer,
    allocated bigint[] NOT NULL,
    followed bigint[] NOT NULL
) WITH (fillfactor = 20);

CREATE TABLE designs (
    trial integer NOT NULL REFERENCES trials,
    version integer NOT NULL,
    design text NOT NULL,
    reason text,
    created_at timestamptz NOT NULL,
    PRIMARY KEY (trial, version)
);

CREATE TABLE keys (
    id text COLLATE "C" PRIMARY KEY,
    trial integer NOT NULL REFERENCES trials,
    hash text COLLATE "C" NOT NULL UNIQUE,
    name text NOT NULL,
    role text NOT NULL CHECK (role IN ('site', 'pharmacist', 'monitor', 'statistician')),
    site text COLLATE "C",
    created_at timestamptz NOT NULL,
    revoked_at timestamptz,
    CHECK ((site IS NOT NULL) = (role IN ('site', 'pharmacist')))
);
CREATE INDEX ON keys (trial);

CREATE TABLE sessions (
    hash text COLLATE "C" PRIMARY KEY,
    key_hash text COLLATE "C" NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    expires_at timestamptz NOT NULL
);

CREATE TABLE participants (
    trial integer NOT NULL REFERENCES trials,
    participant_id text COLLATE "C" NOT NULL,
    site text COLLATE "C",
    enrolled_at timestamptz NOT NULL,
    withdrawn_at timestamptz,
    withdrawal_reason text,
    excluded text CHECK (excluded IN ('randomised_in_error', 'duplicate')),
    duplicate_of text COLLATE "C",
    PRIMARY KEY (trial, participant_id),
    CHECK ((duplicate_of IS NOT NULL) = (excluded IS NOT DISTINCT FROM 'duplicate'))
);
CREATE INDEX ON participants (site, trial, participant_id);

CREATE TABLE infections (
    trial integer NOT NULL,
    participant_id text COLLATE "C" NOT NULL,
    infected_at timestamptz NOT NULL,
    variant text,
    reported_at timestamptz NOT NULL,
    PRIMARY KEY (trial, participant_id, infected_at),
    FOREIGN KEY (trial, participant_id) REFERENCES participants
);

CREATE TABLE fits (
    trial integer NOT NULL REFERENCES trials,
    number integer NOT NULL,
    fit text NOT NULL,
    fitted_at timestamptz NOT NULL,
    PRIMARY KEY (trial, number)
);

-- The primary key is what makes a second allocation, or a second crossover, impossible.
CREATE TABLE allocations (
    trial integer NOT NULL,
    participant_id text COLLATE "C" NOT NULL,
    crossover boolean NOT NULL,
    source text NOT NULL CHECK (source IN ('drawn', 'external', 'kept')),
    arm smallint NOT NULL CHECK (arm >= 0),
    allocated_at timestamptz NOT NULL,
    design_version integer NOT NULL,
    probabilities float8[] NOT NULL,
    sequence bigint CHECK (sequence > 0),
    code text COLLATE "C",
    fit integer,
    draw float8,
    fallback boolean NOT NULL,
    dated_apart boolean NOT NULL,
    PRIMARY KEY (trial, participant_id, crossover),
    UNIQUE (sequence, trial),
    FOREIGN KEY (trial, participant_id) REFERENCES participants,
    CHECK ((sequence IS NULL) = (source = 'external')),
    CHECK ((fit IS NOT NULL AND draw IS NOT NULL) = (source = 'drawn'))
);
CREATE UNIQUE INDEX ON allocations (code, trial) WHERE code IS NOT NULL;

CREATE TABLE recommendations (
    trial integer NOT NULL REFERENCES trials,
    rule text NOT NULL,
    arm smallint NOT NULL,
    day integer NOT NULL,
    recorded_at timestamptz NOT NULL,
    PRIMARY KEY (trial, rule, arm)
);

CREATE TABLE audit (
    trial integer NOT NULL,
    number bigint NOT NULL,
    at timestamptz NOT NULL,
    actor text NOT NULL,
    role text NOT NULL,
    key_id text,
    action text COLLATE "C" NOT NULL,
    participant_id text COLLATE "C",
    old text,
    new text,
    reason text,
    sealed text,
    hash text NOT NULL,
    PRIMARY KEY (trial, number)
);
CREATE INDEX ON audit (participant_id, trial, number) WHERE participant_id IS NOT NULL;
CREATE INDEX ON audit (action, trial, number) WHERE action NOT IN ('enrol', 'allocate');
"""

# Kept in step with the records by the transaction that changes them, so no request scans those.
TOTALS = """
CREATE TABLE risk_changes (
    trial integer NOT NULL,
    stratum text COLLATE "C" NOT NULL,
    time bigint NOT NULL,
    arm smallint NOT NULL,
    at_risk bigint NOT NULL,
    entry_days bigint NOT NULL,
    case_entry_days bigint NOT NULL,
    PRIMARY KEY (trial, stratum, time, arm)
) WITH (fillfactor = 70);

CREATE TABLE risk_tables (
    trial integer PRIMARY KEY REFERENCES trials,
    strata text[] NOT NULL,
    loss numeric[] NOT NULL,
    cells bytea NOT NULL
);
ALTER TABLE risk_tables ALTER cells SET STORAGE EXTERNAL;

CREATE TABLE tallies (
    trial integer NOT NULL,
    day integer NOT NULL,
    site text COLLATE "C" NOT NULL,
    measure text COLLATE "C" NOT NULL,
    arm smallint NOT NULL,
    count bigint NOT NULL,
    PRIMARY KEY (trial, day, site, measure, arm)
) WITH (fillfactor = 70);
"""

REFUSAL = """
CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'plts does not allow this % on %', TG_OP, TG_TABLE_NAME;
END $$;

CREATE TRIGGER fixed_secret BEFORE UPDATE OF id, secret, created_at OR DELETE OR TRUNCATE
ON trials FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

CREATE TRIGGER never_deleted BEFORE DELETE OR TRUNCATE
ON participants FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
"""


def upgrade() -> None:
    for script in (RECORDS, TOTALS, REFUSAL):
        op.execute(script)
    for table in ("audit", "allocations", "designs", "fits", "recommendations"):
        op.execute(
            f"CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
        )
