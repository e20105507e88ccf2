import pytest

import prml
from tests.helpers import sample


@pytest.mark.parametrize(
    ("spec", "pointer"),
    [
        ({"model": {}}, "/model/type"),
        ({"model": {"type": "other"}}, "/model/type"),
        ({"model": {"type": "two_groups", "nul": "empirical"}}, "/model/nul"),
        ({"model": {"type": "two_groups", "z": "absent"}}, "/model/z"),
        ({"model": {"type": "two_groups", "z": "z", "p": "z"}}, "/model"),
        ({"model": {"type": "two_groups", "grid": {"lower": 1}}}, "/model/grid"),
        ({"permutation": 3}, "/permutation"),
        ({"weights": {"type": "power", "gamma": 0.5}}, "/weights/gamma"),
        ({"weights": {"type": "explicit", "values": [0.5]}}, "/weights/values"),
        ({"weights": {"type": "explicit", "values": [0.5, 1]}}, "/weights/values/1"),
        ({"weights": {"gamma": "estimate"}, "likelihood": "profile"}, "/weights/gamma"),
        ({"fixed": {"sigma": 1}}, "/fixed/sigma"),
        ({"fixed": {"null_proportion": 1}}, "/fixed/null_proportion"),
        ({"fixed": {"null_proportion": float("nan")}}, "/fixed/null_proportion"),
        ({"decision": {"fdr": 0.1, "lfdr": 0.2}}, "/decision"),
        ({"compare": ["gaussian"]}, "/compare"),
        ({"inference": {"draws": 50}}, "/inference/draws"),
        ({"inference": {"prior": {"x": {"mean": 0, "sd": 1}}}}, "/inference/prior"),
        ({"by": "absent"}, "/by"),
        ({"score_with": "abc"}, "/score_with"),
        ({"model": {"type": "density"}, "decision": {"fdr": 0.1}}, "/decision"),
    ],
)
def test_a_bad_spec_is_refused_with_a_pointer(spec, pointer):
    with pytest.raises(prml.PrmlError) as refusal:
        prml.fit(sample("two_groups"), {"model": {"type": "two_groups"}} | spec)
    assert refusal.value.status == 422
    assert refusal.value.errors[0]["pointer"] == pointer
