"""The ControllerRevision and the HTTPRoutes that 58de54f left in a cluster are read whole."""

from pathlib import Path

import yaml

from edgewatt.api.checks import check_spec
from edgewatt.cluster import revisions
from edgewatt.cluster.http_routes import BackEnd, http_routes, weighted_services, without_rule_names
from edgewatt.cluster.owner import Owner
from edgewatt.core.terms import TOTAL_WEIGHT, Routing


def samples(name):
    return list(yaml.safe_load_all(Path(__file__).with_name(f"58de54f-{name}.yaml").read_text()))


(REVISION,), ROUTES = samples("revision"), samples("http-routes")
OWNER = Owner("edge", "plan", REVISION["metadata"]["ownerReferences"][0]["uid"])


def stored_spec():
    return check_spec(revisions.read(REVISION).spec())


def test_the_last_valid_spec():
    spec = stored_spec()
    assert revisions.read(REVISION).generation == 1
    assert [(m.name, m.grpc_port) for m in spec.models] == [("detector", 8001), ("reader", None)]
    assert spec.models[0].template["spec"]["containers"][0]["image"] == "example.invalid/server:1"
    assert [row.requests for row in spec.forecast.demand] == [[63_000]] * 2


def test_routes_say_which_replicas_have_weight():
    detector, reader = ({OWNER.child_name(model, "harbor")} for model in ("detector", "reader"))
    expected = {"/detector": detector, "detector.example.com": detector, "/reader": reader}
    assert weighted_services(ROUTES) == expected


def test_every_rule_stays_where_it_is_and_gets_only_a_name_and_a_lower_weight():
    def back_end(pair):
        return BackEnd(OWNER.child_name(*pair), 8000, 8001)

    weights = {("quay", model): {"harbor": TOTAL_WEIGHT} for model in ("reader", "detector")}
    written = list(http_routes(OWNER, stored_spec(), Routing(weights), back_end, ROUTES))
    expected = yaml.safe_load(yaml.dump(ROUTES).replace("weight: 1000", "weight: 999"))
    assert {r["metadata"]["name"]: without_rule_names(r)["spec"] for r in written} == {
        r["metadata"]["name"]: r["spec"] for r in expected
    }
    assert all("name" in rule for route in written for rule in route["spec"]["rules"])
