from edgewatt.reporting.energy import Draw, Meter


def test_joules_add_up_across_changes_of_power():
    meter = Meter()
    meter.observe({"harbor": Draw(100, 100, savable=100)}, now=0, good_for=60)
    meter.observe({"harbor": Draw(0, 100, saved=100)}, now=10, good_for=60)
    assert meter.joules(30) == {"harbor": Draw(1000, 3000, saved=2000, savable=1000)}


def test_no_saving_is_counted_while_nothing_is_observed():
    meter = Meter()
    meter.observe({"harbor": Draw(0, 100, saved=100)}, now=0, good_for=60)
    assert meter.joules(3600)["harbor"].saved == 6000


def test_a_node_that_leaves_the_plan_leaves_the_meter():
    meter = Meter()
    meter.observe({"harbor": Draw(1), "market": Draw(1)}, now=0, good_for=60)
    meter.observe({"harbor": Draw(1)}, now=1, good_for=60)
    assert meter.joules(2).keys() == {"harbor"}
