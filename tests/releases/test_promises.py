"""Programs and databases from every release keep working. Never edit a release's fixtures."""

import copy
import json
from pathlib import Path

import pytest

import plts
from plts.api.app import create_api
from plts.cli.child import child_service
from tests.releases.surface import command_line, python_surface
from tests.support.commands import plts as command
from tests.support.trials import ADMIN_KEY, Service, ok

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


class Contract:
    """Whether today's schema takes all that an old one took, and gives all that it gave."""

    def __init__(self, old, new):
        self.old, self.new = old, new

    def breaks(self):
        return [
            f"{method} {path}"
            for path, operations in self.old["paths"].items()
            for method, before in operations.items()
            if not self.operation_holds(before, self.new["paths"].get(path, {}).get(method))
        ]

    def operation_holds(self, old, new):
        if new is None:
            return False
        pairs = [(self.inputs(old), self.inputs(new), True)]
        for status, reply in old["responses"].items():
            for kind, content in reply.get("content", {}).items():
                now = new["responses"].get(status, {}).get("content", {}).get(kind)
                pairs.append((content["schema"], now and now["schema"], False))
        return all(now is not None and self.holds(was, now, sent) for was, now, sent in pairs)

    @staticmethod
    def inputs(operation):
        given = {one["name"]: one for one in operation.get("parameters", [])}
        given |= operation.get("requestBody", {}).get("content", {})
        return {
            "properties": {name: one["schema"] for name, one in given.items()},
            "required": [name for name, one in given.items() if one.get("required")],
        }

    @classmethod
    def shapes(cls, schema, document):
        if "$ref" in schema:
            schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        choices = "type" not in schema and (schema.get("anyOf") or schema.get("oneOf"))
        return [s for one in choices for s in cls.shapes(one, document)] if choices else [schema]

    def holds(self, old, new, sent):
        olds, news = self.shapes(old, self.old), self.shapes(new, self.new)
        if sent:
            return all(any(self.same(was, now, sent) for now in news) for was in olds)
        return all(any(self.same(was, now, sent) for was in olds) for now in news)

    def same(self, old, new, sent):
        before, after = (set(one.get("required", ())) for one in (old, new))
        inner = [
            (was, new.get("properties", {}).get(n)) for n, was in old.get("properties", {}).items()
        ]
        inner += [(old["items"], new.get("items"))] if "items" in old else []
        ceilings = [key for key in ("maximum", "maxLength", "maxItems") if sent and key in new]
        return (
            old.get("type") == new.get("type")
            and (after <= before if sent else before <= after)
            and set(old.get("enum", ())) <= set(new.get("enum", old.get("enum", ())))
            and (not sent or "default" not in old or old["default"] == new.get("default"))
            and all(key in old and old[key] <= new[key] for key in ceilings)
            and all(now is not None and self.holds(was, now, sent) for was, now in inner)
        )


@each_release
def test_its_routes_still_hold(release):
    assert Contract(recorded(release, "openapi"), create_api(None).openapi()).breaks() == []


@pytest.mark.parametrize(
    ("model", "spoil"),
    [
        ("NewInfection", lambda schema: schema["required"].append("variant")),
        ("NewInfection", lambda schema: schema["properties"].pop("variant")),
        ("NewTrial", lambda schema: schema["properties"]["policy"]["enum"].pop()),
        ("NewTrial", lambda schema: schema["properties"]["beta"].update(default=0.6)),
        ("ArmPosterior", lambda schema: schema["properties"]["se"].update(type="string")),
        ("Allocation", lambda schema: schema["properties"].pop("arm")),
    ],
)
def test_the_comparison_notices_a_break(model, spoil):
    old = recorded(RELEASES[0], "openapi")
    new = copy.deepcopy(old)
    spoil(new["components"]["schemas"][model])
    assert Contract(old, new).breaks()


@each_release
def test_its_functions_and_flags_still_hold(release):
    old, functions, commands = recorded(release, "surface"), python_surface(), command_line()
    for name, parameters in old["python"].items():
        was, now = (
            [p[0] for p in ps if "POSITIONAL" in p[1]] for ps in (parameters, functions[name])
        )
        assert now[: len(was)] == was, name
        assert {p[0] for p in parameters} <= {p[0] for p in functions[name]}, name
        assert {p[0] for p in functions[name] if p[2]} <= {p[0] for p in parameters if p[2]}, name
    for name, flags in old["commands"].items():
        assert set(flags) <= set(commands[name]), name
        assert all(flags.get(flag) for flag, needed in commands[name].items() if needed), name


def contains(now, then):
    """Equal, but for fields that later releases add and the last digits of a fit."""
    if isinstance(then, dict):
        return all(contains(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(contains, now, then))
    return now == (pytest.approx(then, abs=1e-6, rel=1e-6) if isinstance(then, float) else then)


@each_release
def test_its_trials_open_whole_verify_and_carry_on(release, data_dir, tmp_path):
    settings = {"PLTS_DATA_DIR": str(data_dir), "PLTS_ADMIN_KEY": ADMIN_KEY}
    command("restore", release / "backup.plts", "--moved", **settings)
    with child_service(settings, tmp_path / "log") as service:
        service.wait_until_ready()
        for name, then in recorded(release, "trials").items():
            with plts.Client(service.url, ADMIN_KEY) as admin:
                key = admin.issue_key(name, "Successor", "statistician").key
            with plts.Client(service.url, key) as client:
                people = [one.model_dump(mode="json") for one in client.participants()]
                assert contains(people, then["participants"])
                assert contains(client.posterior().model_dump(), then["posterior"])
                analysis = client.analysis(as_of="2021-01-09").model_dump(mode="json")
                assert contains(analysis, then.get("analysis", {}))
                holds = [one.model_dump(mode="json") for one in client.holds()]
                assert contains(holds, then.get("holds", []))
                safety = client.safety(as_of="2021-01-13").model_dump(mode="json")
                assert contains(safety, then.get("safety", {}))
                client.correct(people[0]["participant_id"], site="east", reason="Moved")
                client.allocate_many([{"participant_id": "newcomer", "site": "north"}])
                verified = client.verify(head=then["head"])
                assert verified.ok, verified.mismatch


@pytest.mark.slow
def test_no_dose_is_called_due_where_0_1_0_may_have_given_it(data_dir, tmp_path):
    settings = {"PLTS_DATA_DIR": str(data_dir), "PLTS_ADMIN_KEY": ADMIN_KEY}
    command("restore", RELEASES[0] / "backup.plts", "--moved", **settings)
    with child_service(settings, tmp_path / "log") as service, Service(service.url) as running:
        service.wait_until_ready()
        key = ok(running.admin.post("/trials/platform/keys", name="New", role="statistician"))
        with plts.Client(service.url, key["key"]) as client:
            people = list(client.participants())
            assert list(client.due_doses()) == []
            for made in (people[0].allocation, next(p.crossover for p in people if p.crossover)):
                told = client.look_up_code(made.code).warnings
                assert "doses_not_known" in [one.code for one in told]
            # Whether they keep their arm or not, a second course now is known from its start.
            later = [one.participant_id for one in people if one.crossover_due]
            client.cross_over_many({"participant_id": p, "crossed_at": "2021-01-11"} for p in later)
            assert [one.participant_id for one in client.due_doses()] == later != []
