import pandas as pd
import pytest
from small_surveys import imputed

RULES = 'field crops: {maize, rice, "sweet potato"} multiple'
SOUND = ["rice", "rice", "maize", "maize; rice", "rice; sweet potato", "sweet potato"] * 10


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("sweet potato; turnip", "sweet potato"),
        ("sweet potatoe", "sweet potato"),
        ("Sweet Potato, ryce", "rice; sweet potato"),
        ("maiz rice", "maize; rice"),
    ],
)
def test_the_answers_that_were_typed_guide_the_choice_of_donor(typed, meant):
    result = imputed(RULES, pd.DataFrame({"crops": SOUND + [typed] * 5}))
    assert result.changes["new"].tolist() == [meant] * 5
