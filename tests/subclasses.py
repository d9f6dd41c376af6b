"""Subclasses as a caller might write them. Stored pickles name them, so they must stay here."""

import rankstats


class OwnLinearRank(rankstats.LinearRank):
    pass


class OwnStratifiedRank(getattr(rankstats, "StratifiedRank", object)):  # 0.1.0 has no strata
    pass
