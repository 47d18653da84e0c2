# Writes R's answers for tests/families/test_competing_risks.py. Run it in this folder.
library(survival)
library(cmprsk)

d <- na.omit(mgus2[, c("age", "sex", "mspike", "ptime", "pstat", "death")])
years <- d$ptime / 12
fate <- ifelse(d$pstat == 1, 1, 2 * d$death)
x <- cbind(age = d$age, sexM = d$sex == "M", mspike = d$mspike)
fit <- crr(years, fate, x)
capture.output(summary(fit), file = "crr_summary.txt")

curve <- summary(survfit(Surv(years, factor(fate)) ~ 1), times = c(2, 5, 10, 20))
incidence <- data.frame(time = curve$time, risk = curve$pstate[, 2], se = curve$std.err[, 2])
write.csv(incidence, "crr_incidence.csv", row.names = FALSE)
