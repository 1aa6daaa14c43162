"""A plan that a schema cannot fault, but that is wrong, stalls and leaves alone what runs."""

import sys

import yaml

from tests import plans
from tests.cluster.processes import run
from tests.integration.support.views import had_its_chance, has_event, pod_ids, settles
from tests.plans import MODEL, NODES


def _faulty_specs():
    """Each would scale down if it were obeyed. With it, the field and the value at fault."""

    def with_series(**change):
        spec = plans.spec(0.1, stations=["quay", "pier"])
        spec["forecast"]["demand"][1] |= change
        return spec

    def with_model(**change):
        return plans.spec(0.1, models=[plans.model(**change)])

    yield with_series(model="detektor"), "spec.forecast.demand[1].model", "detektor"
    yield with_series(baseStation="dock"), "spec.forecast.demand[1].baseStation", "dock"
    yield with_series(requests=[1, 2, 3]), "spec.forecast.demand[1].requests", "3"
    yield plans.spec(0.1, nodes=[*NODES, "harbor"]), "spec.edgeNodes[3].name", "harbor"
    yield with_model(minReplicas=4), "spec.models[0].minReplicas", "4"
    yield with_model(memoryMB=99000), "spec.models[0].memoryMB", "99000"


def test_each_fault_stalls_with_the_message_that_validate_gives(site, safety, tmp_path):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(1.5))
    settles(site, "harbor", "market", cordoned=["stadium"])
    running = pod_ids(site)

    for spec, field, value in _faulty_specs():
        site.apply(spec)
        message = site.wait_for("Stalled")["message"]
        assert message.startswith(f"{field}: ")
        assert value in message.removeprefix(field)
        assert site.condition("Ready")["status"] == "False"
        file = tmp_path / "plan.yaml"
        file.write_text(yaml.safe_dump(site.api.get("placementplans", "plan")))
        offline = run(sys.executable, "-m", "edgewatt", "validate", file, check=False)
        assert offline.returncode == 2
        assert message in offline.stdout + offline.stderr
    has_event(site, "InvalidSpec", "detektor")

    # Nor does a new process obey it.
    assert operator.terminate() == 0
    had_its_chance(site, site.start_operator())
    assert pod_ids(site) == running
    assert site.cordoned() == {"stadium"}

    site.apply(plans.spec(0.5))
    settles(site, "harbor")
    assert not site.condition("Stalled")


def test_a_pod_template_that_the_api_server_refuses(site):
    site.add_nodes(*NODES)
    site.start_operator()
    model = plans.model()
    model["template"]["spec"]["containers"][0]["name"] = "Not_A_Name"
    site.apply(plans.spec(0.5, models=[model]))
    message = site.wait_for("Stalled")["message"]
    assert "spec.models[0].template" in message
    assert "Not_A_Name" in message
    assert MODEL not in site.scaled_up()
    assert site.cordoned() == set()
