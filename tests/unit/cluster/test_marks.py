from edgewatt.cluster.marks import MARKS, NodeMarks, read_marks
from edgewatt.core.terms import Marks

# As the first release wrote it. Every later one must read it.
VERSION_1 = (
    '{"version":1,"plan":"edge/city","cordoned":true,"power":"Off","since":1767225600.5,'
    '"attempts":1,"timeout":600.0,"excluded":true}'
)


def node(text=VERSION_1, unschedulable=True, manager="edgewatt"):
    fields = [{"manager": manager, "fieldsV1": {"f:spec": {"f:unschedulable": {}}}}]
    metadata = {"annotations": {MARKS: text}, "managedFields": fields}
    return {"metadata": metadata, "spec": {"unschedulable": unschedulable}}


def test_version_1_is_read_whole():
    assert read_marks(node()) == NodeMarks("edge/city", Marks(True, "Off", 1767225600.5, 1), 600)


def test_a_cordon_that_was_lifted_is_not_ours():
    assert not read_marks(node(unschedulable=False)).marks.cordoned


def test_a_cordon_that_someone_set_again_is_theirs():
    found = read_marks(node(manager="kubectl"))
    assert found.foreign_cordon
    assert not found.marks.cordoned


def test_with_unreadable_marks_a_cordon_is_left_alone():
    assert read_marks(node("not json")) == NodeMarks(foreign_cordon=True)
