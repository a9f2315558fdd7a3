import io
import json

from tests.support.console import MARKUP, policy, text_of

PAGE = "/admin/code-lists/anticoagulant"


def test_an_administrator_edits_and_imports(admin):
    assert "Oral anticoagulant" in text_of(admin.get("/admin/code-lists"))
    admin.save(admin.post(PAGE, based_on=1, codes="urn:example|1\r\n\r\n", names=MARKUP))
    assert MARKUP not in admin.get(PAGE).text and MARKUP in text_of(admin.get(PAGE))
    value_set = {
        "resourceType": "ValueSet",
        "expansion": {"contains": [{"system": "urn:example", "code": "2"}]},
    }
    admin.save(admin.post(PAGE, based_on=2, file=(io.BytesIO(json.dumps(value_set).encode()), "set.json")))
    assert policy().chart.code_lists["anticoagulant"].codes == ("urn:example|1", "urn:example|2")


def test_a_slip_is_named_and_what_was_typed_is_kept(admin):
    admin.get(PAGE)
    refused = admin.post(PAGE, based_on=1, codes="855332", names="ourbrand")
    assert (
        refused.status_code == 400
        and "SYSTEM|CODE, such as" in text_of(refused)
        and ">ourbrand<" in refused.text
    )
    assert admin.get("/admin/code-lists/nothing").status_code == 404
