"""Fine and Gray's model of one event's cumulative incidence, where other events compete."""

from stantl.families.cox import Cox


class FineGray(Cox):
    """Proportional subdistribution hazards: 1 − the incidence takes the place of Cox's survival.

    A row with a competing event stays at risk, weighted by its chance of not yet being censored.
    `hazard.since_entry` and `RiskSets` do that for any outcome that has such rows.
    """

    name = "fine_gray"
    title = "Fine-Gray regression"
    prediction = "risk(t) = 1 - S0(t)^exp(lp - centre)"
    effects = "log subdistribution hazard ratios"
    wanted = "Surv(time, status), with times of at least zero"
    measure = "times with competing events"
    has_causes = True


FAMILY = FineGray()
