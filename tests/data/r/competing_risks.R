# Writes R's answers for the tests of competing risks and weights. Run it in this folder.
library(survival)
library(cmprsk)

d <- na.omit(mgus2[, c("age", "sex", "mspike", "ptime", "pstat", "death")])
years <- d$ptime / 12
fate <- ifelse(d$pstat == 1, 1, 2 * d$death)
x <- cbind(age = d$age, sexM = d$sex == "M", mspike = d$mspike)
fit <- crr(years, fate, x)
capture.output(summary(fit), file = "crr_summary.txt")
capture.output(print(fit), file = "crr_print.txt")
options(width = 20)
capture.output(print(fit), file = "crr_print_narrow.txt")

curve <- summary(survfit(Surv(years, factor(fate)) ~ 1), times = c(2, 5, 10, 20))
incidence <- data.frame(time = curve$time, risk = curve$pstate[, 2], se = curve$std.err[, 2])
write.csv(incidence, "crr_incidence.csv", row.names = FALSE)

# A Cox model for each cause, and the incidence that they give three patients.
each <- lapply(1:2, function(k) coxph(Surv(years, fate == k) ~ age + sex + mspike, d))
write.csv(do.call(rbind, lapply(each, function(f) data.frame(estimate = coef(f),
          std_error = sqrt(diag(vcov(f)))))), "causes_coef.csv", row.names = FALSE)
patients <- data.frame(age = c(55, 70, 85), sex = c("F", "M", "F"), mspike = c(0.5, 1.5, 2.5))
hazards <- lapply(each, function(f) with(survfit(f, patients), rbind(0, cumhaz[time <= 10, ])))
free <- head(exp(-hazards[[1]] - hazards[[2]]), -1)
risks <- sapply(hazards, function(h) colSums(free * diff(h)))
write.csv(cbind(patients, risk = risks), "causes_risks.csv", row.names = FALSE)

# The Wilms' tumour case-cohort sample, with the sandwich's errors.
s <- subset(nwtco, in.subcohort | rel == 1)
s$w <- ifelse(s$rel == 1, 1, sum(nwtco$rel == 0) / sum(s$rel == 0))
cox <- coxph(Surv(edrel, rel) ~ histol + stage + age, s, weights = w, robust = TRUE)
write.csv(data.frame(estimate = coef(cox), std_error = sqrt(diag(vcov(cox)))),
          "case_cohort_cox.csv", row.names = FALSE)

options(width = 80)
d$state <- factor(fate, 0:2, c("censored", "pcm", "death"))
both <- coxph(Surv(years, state) ~ age + sex + mspike, d, id = seq_len(nrow(d)))
capture.output(print(both), file = "causes_print.txt")
