from pathlib import Path

import pseudoreg as pr


def test_sizes_events_and_reference_levels(veteran, pbc, gbsg):
    # The counts of R's survival package.
    assert (len(veteran), veteran["status"].sum()) == (137, 128)
    assert pbc["status"].value_counts().to_dict() == {0: 232, 2: 161, 1: 25}
    assert pbc["trt"].value_counts(sort=False).to_dict() == {"placebo": 154, "D-penicillamine": 158}
    assert gbsg["hormon"].value_counts(sort=False).to_dict() == {"no": 440, "yes": 246}
    assert veteran.notna().all(axis=None)
    assert gbsg.notna().all(axis=None)
    assert pbc[["sex", "edema"]].notna().all(axis=None)


def test_their_licence_is_beside_them():
    folder = Path(pr.datasets.__file__).parent
    assert "GNU LIBRARY GENERAL PUBLIC LICENSE" in (folder / "LICENSE.LGPL-2.0.txt").read_text()
    assert "Mayo Foundation" in (folder / "TERMS.rst").read_text()
