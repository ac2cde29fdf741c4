"""The eight examples of Cho, Ju, Jung and Lee (2006), A1 to A8.

The recipe as published fails on A5, and says so.
"""

from catalogue.comparison import compare
from catalogue.kriging_papers import CHO

compare(
    CHO,
    {
        "two-stage, published": {"method": "two_stage_kriging", "published": True},
        "two-stage, default": {"method": "two_stage_kriging"},
        "active_kriging": {"method": "active_kriging"},
    },
)
